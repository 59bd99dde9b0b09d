"""Telemetry and weather from files."""

from windcast.inputs.files.readers import TelemetryFiles, parse_time, read_telemetry
from windcast.inputs.files.weather import WeatherFiles, read_weather

__all__ = ["TelemetryFiles", "WeatherFiles", "parse_time", "read_telemetry", "read_weather"]
