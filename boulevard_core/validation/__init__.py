"""Which rows are held out, and what is learned from them: parameters and metrics."""
