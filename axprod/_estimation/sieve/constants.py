"""Every number that shapes the default fit's answer, with its reason. The rest only guard the arithmetic."""

from __future__ import annotations

# The curve along the typical ray.
# Enough for one S with long tails. More knots come when the data pay for them.
KNOTS = 14
MOST_KNOTS = 53
# An elasticity of marginal product beyond this is a step.
STEEPEST_CURVATURE = 40.0
# At -1 the curve would not pass through the origin.
LOWEST_FIRST_CURVATURE = -0.999

# Nests of two inputs, by exponent: perfect substitutes, gentle complements, and a nearly sharp corner.
SUBSTITUTES = 1.0
GENTLE = -2.0
SHARP = -12.0
# How many of each a pair gets, by the number of inputs. Pairs multiply quickly, so more inputs get one of each.
NESTS = {2: (5, 5, 13), 3: (3, 3, 5), 4: (2, 2, 3)}
# A sliding nest's lowest exponent and most extreme log odds. Beyond them floating point cannot hold it.
SHARPEST = -22.0
LONGEST_ODDS = 27.0

# Aggregate output is convex, so its exponents are one or more: from perfect substitutes to a nearly sharp corner.
OUTPUT_NESTS = (1.0, 3.0, 12.0)
# Its search starts from gently bowed transformation curves.
FIRST_BOW = 0.5
# Cost may rise up to ten times as fast as output. At -1 the budget that an output needs could be infinite.
LOWEST_COST_CURVATURE = -0.9

# The blend of shapes.
# The most shapes, which bounds the time of a fit to nearly exact data.
MOST_SHAPES = 10
# Knots of the level curves: over the data, and how far outside them one more lies at each end, in log size.
LEVEL_KNOTS = 5
LEVEL_MARGIN = 2.0
# A level curve this flat makes output nearly jump, and one this steep makes it nearly stall.
LEVEL_SLOPES = (0.05, 8.0)
# From a nearly geometric mean of the radii to nearly their maximum.
SHARPNESS = (0.25, 40.0)
# A tilt of 12 all but removes an input from a shape.
STEEPEST_TILT = 12.0
# How sharply a logistic blend caps its shapes, per standard deviation of size: little inside the limits, yet with no
# corner.
CAP_SHARPNESS = 4.0
# When a logistic blend becomes a power mean, its level curves start this far apart in slope at most, and it starts at
# least this sharp. The product of the two is the logistic blend's steepness.
FIRST_SPLIT = 1.0
FIRST_SHARPNESS = 1.5

# Tuned penalties: the standard deviation that each leans to, and how many observations that guess is worth.
PENALTIES = {
    # Changes of the curve's curvature between knots. At zero the elasticity of scale is constant.
    "curve": (0.1, 0.05),
    # Weights of the smooth nests and of the sharp ones. At zero isoquants are CES.
    "nests": (0.02, 0.1),
    "corners": (0.005, 0.1),
    # Weights of the nests of outputs. At zero the elasticity of transformation is constant.
    "output nests": (0.02, 0.1),
    # The CES exponent. At zero isoquants are Cobb-Douglas.
    "substitution": (0.35, 1.0),
    # How each shape's weights and exponent differ from the common ones. At zero the technology is homothetic.
    "drift": (0.07, 0.05),
    "substitution drift": (0.035, 0.1),
    # Changes of a level curve's slope between knots. At zero each shape has its own constant elasticity of scale.
    "levels": (0.03, 0.3),
}
# Fixed priors, as standard deviations. They keep the programs regular where the data are silent.
WEAK = {
    # The weights can be rescaled without changing the surface, so their sum is pinned.
    "total weight": 1e-3,
    # Each of these spans its coefficient's whole range: weights from 0 to 1, exponents from -9 to 1, any level of
    # output, and curvatures up to STEEPEST_CURVATURE.
    "weights": 1.0,
    "exponent": 5.0,
    "height": 100.0,
    "curvatures": 50.0,
    # The exponent of aggregate output, less one. This covers elasticities of transformation down to about 0.25.
    "bow": 2.0,
    # A cost's height moves it along the rays, which a criterion with a level of its own can all but undo.
    "height of a cost": 0.3,
    # The logistic blend lies among the data: its middle within a few log odds of theirs.
    "shift": 1.5,
    # These have no effect while a nest is unused or the shapes are alike. They are held about where they were when
    # the family last grew, within what one linearisation can span. The limits are in standard deviations of size.
    "slides": 2.0,
    "limits": 2.0,
    "shares": 1.0,
    "sharpness": 0.7,
    # A slope that all shapes share does what the curve does, so it is held tightest.
    "slope of a shape": 0.2,
    "slope at a knot": 0.05,
    # Outside the data a level curve carries on about as it ended.
    "outer slopes": 0.3,
}
# Weights add up to one, so a wider prior on them would only let the tuning wander.
WIDEST = {"nests": 0.5, "corners": 0.5, "output nests": 0.5, "substitution drift": 3.0, "levels": 1.0}
# With homothetic=False shapes differ however little the data say so.
LEAST_FORCED = {"drift": 0.7, "substitution drift": 0.18}
# A change of shape with size is taken for noise if it has fewer degrees of freedom than this, and the data have not
# widened its prior by this factor.
LEAST_DRIFT = 0.5
WIDENED_DRIFT = 3.0

# How often in a row the noise is measured again before the fit moves on.
REVISIONS = 6
# How near the average elasticities must come to those that expenditures give.
EXPENDITURE_GAP = 3e-4

# Growth. Both are on the criterion's chi-squared scale, which counts firms and not rows.
# What a degree of freedom costs: between Akaike's 2 and Schwarz's log n.
PRICE = 3.0
# What a further shape must gain on top, because it was the best of many candidates.
ENTRY_FEE = 6.0
# A shape costs about as many degrees of freedom as this many nests, so it must promise as much more to be tried first.
NESTS_PER_SHAPE = 4.0
# A candidate shape is one of the weightiest few, tilted this far towards an input, its level curve this much steeper.
PARENTS = 3
TILTS = (1.0, 3.0)
STEEPER = (-0.3, 0.0, 0.3)
# Exponents of candidate nests: smooth, sharp, and around another nest. They slide once they are in.
SMOOTH_CANDIDATES = (1.0, 0.4, -0.7)
SHARP_CANDIDATES = (-5.0, SHARPEST)
OUTER_CANDIDATES = (0.8, -2.5)
# The best nests of this many pairs are tried together, since a score can promise more than the constraints allow.
NESTS_AT_ONCE = 4
# The weight at which candidates are scored: small enough to be nearly linear.
ENTRY_WEIGHT = 0.05
# How often a fit may grow.
GROWTHS = 30
# Nearly exact data, and weights that never settle, would keep a search going for minutes. So growing, and then
# settling, may each try this many steps.
STEPS = 700
# The trial fits in a search for rates of augmentation may together try this many.
SEARCH_STEPS = 3 * STEPS
# How many shapes may be added in a row before they must have paid.
LOOKAHEAD = 3
# The share of its knots that the curve must use as degrees of freedom before more are tried.
CROWDED = 0.6

# The S-shape of rays other than the typical one. A curvature is the elasticity of marginal product along the ray.
# Rays under audit with two inputs and for each further one, and how many times as many the final fit must pass.
MIXES = 41
MIXES_PER_INPUT = 120
FINAL_MIXES = 6
# A curvature of the wrong sign this small keeps a ray within 0.001 of an S-shaped curve.
TOLERATED_VIOLATION = 1.5e-3
# The cost of a squared violation at first. It is raised until none is left.
FIRST_STRICTNESS = 1e3
# One that costs more than a degree of freedom even then is gross, and a logistic blend tries these shares of its
# limits.
GROSS_VIOLATION = 0.06
NARROWINGS = (0.7, 0.5, 0.35, 0.25)
