"""Bootstrap draws, intervals and shape tests, on scaled arrays."""
