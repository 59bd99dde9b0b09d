"""A backtest as one self-contained HTML file."""

from windcast.reports.report.report import Report
from windcast.reports.report.sources import Sources

__all__ = ["Report", "Sources"]
