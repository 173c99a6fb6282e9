"""The hot loops, compiled by numba. They check nothing: their callers do."""
