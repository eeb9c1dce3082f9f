"""What the default estimator minimises. A new estimator is a new criterion."""
