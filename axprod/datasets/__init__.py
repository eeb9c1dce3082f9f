"""Synthetic data with known technologies: a stand-in for the paper's cardboard census, its designs, and more."""

from ._cardboard import cardboard_truth, load_cardboard, load_cardboard_plants
from ._designs import simulate, simulate_isoquant, true_output
from ._firms import simulate_dairies, simulate_farms, simulate_industry, simulate_utilities

__all__ = [
    "cardboard_truth",
    "load_cardboard",
    "load_cardboard_plants",
    "simulate",
    "simulate_dairies",
    "simulate_farms",
    "simulate_industry",
    "simulate_isoquant",
    "simulate_utilities",
    "true_output",
]
