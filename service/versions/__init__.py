"""Aliases, and versions that come from a file."""
