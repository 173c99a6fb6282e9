"""What lies under the trees where there is `time`: a `Trend`, or each series' own past in a `Panel`.

Both answer one question, `under(X)`. See docs/forecasts.md.
"""
