"""The usual parametric estimators, as benchmarks."""
