"""A backtest as one self-contained HTML file."""

from windcast.reports.report.input_files import InputFiles
from windcast.reports.report.report import Report

__all__ = ["InputFiles", "Report"]
