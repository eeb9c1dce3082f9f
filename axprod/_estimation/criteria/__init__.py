"""What the default estimator minimises. A new estimator is a new criterion; the driver knows only `base`."""
