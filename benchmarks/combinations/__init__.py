"""Coverage where features meet, on known truth: python -m benchmarks.combinations"""
