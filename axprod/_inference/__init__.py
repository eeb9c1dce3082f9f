"""Standard errors, bootstrap draws and tests of shape, on scaled arrays."""
