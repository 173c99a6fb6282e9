"""Forecasts of panels and of later rows, and totals."""
