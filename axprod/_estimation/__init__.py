"""The estimators, as plain functions on scaled arrays."""
