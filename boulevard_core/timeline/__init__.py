"""What lies under the trees with `time`: a `Trend`, or each series' own past in a `Panel`.

Both answer one question, `under(X)`. See docs/forecasts.md.
"""
