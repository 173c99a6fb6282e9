"""Groups, time and weights, declared and not. `benchmarks.quality` runs these."""
