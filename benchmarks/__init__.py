"""The scorecard (`python -m benchmarks`), the paper's studies, the soak and the mutations."""
