"""Totals of many rows, and the next periods of series."""
