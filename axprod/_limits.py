"""The stated limits. Anything past one is refused before memory is allocated for it."""

from __future__ import annotations

# Or prices.
INPUTS = 8
OUTPUTS = 6
# In characters, and once its products and powers are expanded.
FORMULA_LENGTH = 50_000
TERMS = 100_000
INSTRUMENTS = 20
# Columns of them.
DETERMINANTS = 50
# Periods back, and the distinct times that a fit with lags remembers.
LAG = 100
LAG_TIMES = 2000
# Of a law of motion, and of a parametric first stage.
DEGREE = 5
CONTROL_COLUMNS = 200
# Rows times control columns, which are held densely.
CONTROL_VALUES = 100_000_000
# The largest value of a column over its typical one.
SPAN = 1e12
# In a test that they share a technology, and their number times the rows.
SUB_SAMPLES = 20
SUB_SAMPLE_ROWS = 5_000_000
GROUP_FITS = 10_000
GRID = 50
EVALUATION_POINTS = 100
ITERATIONS = 500
CURVE_POINTS = 100_000
# Rows of prices in one call for the cheapest inputs.
PLANS = 1_000_000
DRAWS = 10_000
# Draws times the values that one interval table asks of each.
DRAWN_VALUES = 100_000_000
# Rows for `fit_sshape` and, with three or more inputs, for `fit_isoquant`.
SSHAPE_ROWS = 100_000
ISOQUANT_ROWS = 500
# Distinct values of x for the exact S-curve, whose time grows with their square.
EXACT_POINTS = 20_000
# A saved fit, and a file for `read_table`, on disk and once unpacked.
SAVED_BYTES = 2 * 1024**3
# A saved fit may unpack to 16 MiB more than this many times its size.
SAVED_PACKING = 300
TABLE_BYTES = 1024**3
SIMULATED_ROWS = 50_000_000
# No label or number in a report, or in a file without data, rests on fewer firms than this.
FIRMS_IN_A_FIGURE = 5
