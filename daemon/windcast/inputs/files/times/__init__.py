"""Cells as times."""
