"""Sampling error in the form that every estimator reports it, and the draws that bootstrap it."""
