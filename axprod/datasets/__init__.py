from ._designs import simulate, simulate_isoquant, true_output
