"""The scorecard's machinery: it runs cases, compares commits and writes the docs' tables."""
