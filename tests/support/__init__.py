"""Real servers, workers and databases for the tests and the benchmarks."""
