"""Technical change that augments inputs, at rates r that are estimated:

    y_it = f(x_it + r t) + z_it'γ + u_it,

where the controls z hold a neutral trend. Given r, that is the usual model in efficiency units, under any criterion, so
the axioms hold in every period. A change in r_k moves log output by t e_k, with e_k the input's elasticity. That column
joins the terms of the smooth model, and r moves by its coefficient until that is zero. This is Gauss-Newton on the
profiled score, and the smooth model's error is then that of r.

A rate is identified only if e_k differs between rows, as it does not under a Cobb-Douglas (Diamond, McFadden and
Rodriguez 1978). The check is our own. The smooth model's e_k is regressed on the fit's, and as for an instrument the
squared t-ratio must reach 10. A rate that fails it stays at zero.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Array, spread_rows
from .._surface.margins import elasticities
from .._surface.terms import SmoothTerms
from .estimate import Estimate
from .gmm.diagnostics import WEAK_F
from .sample import Sample
from .sampling import Linearisation
from .sieve.constants import SEARCH_STEPS

# A rate is not identified if the data leave it this share of its prior variance.
_UNINFORMED = 0.25
# The search ends once a step is below this many standard errors. No step is longer than this share of the prior
# standard deviation.
_SETTLED = 0.02
_LONGEST = 0.6
# If the last step is still this many, the user is told.
_UNSETTLED = 0.5
_MOST_STEPS = 15


def estimate_rates(sample_at: Callable[[Array], Sample], fit: Callable[[Sample], Estimate], inputs: int) -> Estimate:
    """`sample_at` gives the sample in efficiency units, for a rate for each of the `inputs`."""
    rates = np.zeros(inputs)
    identified = None
    steps = 0
    for number in range(_MOST_STEPS):
        sample = sample_at(rates)
        found = fit(sample)
        smooth = found.sampling.linearisation
        terms = smooth.terms
        assert isinstance(terms, SmoothTerms)
        identified = _identified(smooth, terms, sample) if identified is None else identified
        step = smooth.error.shift[terms.rates] * identified
        distance = np.max(np.abs(step) / np.sqrt(np.diag(smooth.error.covariance)[terms.rates]))
        steps += found.steps
        spent = steps > SEARCH_STEPS
        if distance <= _SETTLED or number == _MOST_STEPS - 1 or spent:
            break
        # Tuning makes the score jump a little, so late steps are shortened, and cannot go round for ever.
        step = np.clip(step, -_LONGEST, _LONGEST) * 0.6 ** max(number - 4, 0)
        rates = rates.copy()
        rates[list(terms.augmented)] += step * terms.sds[terms.rates]
    assert identified is not None
    if distance > _UNSETTLED:
        found = replace(found, converged=False, advice="The rates of augmenting= did not settle. Do not rely on them.")
    tuning = found.tuning | {"identified rates": identified.astype(float)}
    return replace(found, technology=replace(found.technology, rates=rates), tuning=tuning)


def _identified(smooth: Linearisation, terms: SmoothTerms, sample: Sample) -> Array:
    rows = spread_rows(sample.x, 2000)
    x = sample.x[rows]
    surface = smooth.technology.surface
    count = len(terms.sds)
    covariance = smooth.error.covariance[:count, :count]
    own = np.nan_to_num(elasticities(surface, x))
    slopes = np.nan_to_num(terms.slopes(surface, x, np.full(len(x), terms.mean_trend)))
    strengths = []
    for k in terms.augmented:
        contrast = sample.weights[rows] * (own[:, k] - np.average(own[:, k], weights=sample.weights[rows]))
        row = contrast @ slopes[:, k]
        covariation = max(contrast @ own[:, k] + row @ smooth.error.shift[:count], 0.0)
        strengths.append(covariation**2 / (row @ covariance @ row + 1e-12))
    return (np.array(strengths) >= WEAK_F) & (np.diag(covariance)[terms.rates] < _UNINFORMED)
