"""What the scorecard measures. Each part lists its `STUDIES`, and its `report` makes their tables.

Only the product's public interfaces may be used here, so that the same code can measure any commit.
"""
