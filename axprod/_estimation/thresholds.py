"""Every count of rows or firms at which a computation takes a quicker route.

None of them is meant to change an answer. `benchmarks/audit.py` fits a sample on each side of each, and compares them.
"""

# Rows are gathered into about this many cells, once there are one and a half times as many. Absorbed effects and
# corrections leave only small differences between a firm's rows to learn from, so they may get fine cells.
CELLS = 4000
FINE_CELLS = 20_000
ROWS_PER_CELL = 1.5

# Above this many rows, absorbed effects are reduced to the cells. Below it, steps on the rows cost less.
ROWS_TO_REDUCE = 3 * CELLS
# The information about them then comes from a subsample of at least this many firms and rows, and of this many rows
# for each further effect.
SUBSAMPLE_FIRMS = 3000
SUBSAMPLE_ROWS = 30_000
SUBSAMPLE_ROWS_PER_EFFECT = 30
# With this many times as many rows as that subsample has, the search runs on it first.
ROWS_PER_SAMPLED = 5

# Above this many rows, the steps of a correction follow a tangent of the moments. With this many firms too, its
# bootstrap is taken as linear.
ROWS_FOR_TANGENT = 30_000
FIRMS_FOR_LINEAR_DRAWS = 2000

# Above this many rows, the error of an average elasticity is taken over half as many of them.
ROWS_TO_SELECT = 4000

# The intervals of peaks and of scale efficiency search along each row's ray. Among many rows, those that are alike
# share one search. This is the number of searches if the rows differ in one, two or three dimensions.
SEARCHES = {1: 400, 2: 6000, 3: 8000}
ROWS_PER_SEARCH = 3
