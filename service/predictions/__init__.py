"""Predicting: one path from rows to numbers, and the native routes on it."""
