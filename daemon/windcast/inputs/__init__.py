"""Bytes and file rows in, readings and weather points out."""
