"""The tables that the scorecard measures on: real ones, and made-up ones with known truth."""
