"""A backtest as one self-contained HTML file."""

from windcast.outputs.report.report import Report

__all__ = ["Report"]
