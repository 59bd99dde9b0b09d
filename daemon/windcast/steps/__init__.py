"""Readings in, closed steps out."""
