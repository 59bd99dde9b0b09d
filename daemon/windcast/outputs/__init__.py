"""Forecasts out: MQTT payloads, files, metrics and pages."""
