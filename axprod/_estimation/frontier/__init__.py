"""Stochastic frontiers, for the axiomatic fit and the parametric ones alike.

truncated    a normal cut off at zero, which is what a residual leaves of inefficiency
likelihood   of noise and inefficiency, with its derivatives
posterior    the scales, averaged over their likelihood
expansion    standard errors
"""
