"""Synthetic data with known technologies: a stand-in for the paper's cardboard census, and its simulation designs."""

from ._cardboard import cardboard_truth, load_cardboard, load_cardboard_plants
from ._designs import simulate, simulate_isoquant, true_output

__all__ = ["cardboard_truth", "load_cardboard", "load_cardboard_plants", "simulate", "simulate_isoquant", "true_output"]
