"""Nests of two inputs: the fixed set that a fit starts with, candidates for more, and nests that slide."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
from scipy.special import expit, logit

from ..._arrays import Array
from ..._surface.shapes import Nests
from . import constants

# Gives the odds and the exponent of each nest of one pair, from the log ratios of its inputs.
_Recipe = Callable[[Array], Iterable[tuple[Array, float]]]


def _for_each_pair(logs: Array, wanted: Iterable[tuple[int, ...]], recipe: _Recipe) -> Nests:
    pairs = []
    odds = []
    exponents = []
    for first, second in wanted:
        ratios = logs[:, second] - logs[:, first]
        usable = ratios[np.abs(ratios) < 15]
        if len(usable) >= 2 and np.ptp(usable) >= 1e-4:
            for found, exponent in recipe(np.sort(usable)):
                odds += found.tolist()
                exponents += [exponent] * len(found)
                pairs += [(first, second)] * len(found)
    if not pairs:
        return Nests()
    return Nests(
        np.array(pairs), expit(np.clip(odds, -constants.LONGEST_ODDS, constants.LONGEST_ODDS)), np.array(exponents)
    )


def _centred(ratios: Array, exponent: float, count: int) -> Array:
    """Log odds with which the two inputs matter equally at evenly spaced quantiles of their sorted log `ratios`."""
    return -exponent * np.interp((np.arange(count) + 0.5) / count, np.linspace(0, 1, len(ratios)), ratios)


def first_nests(logs: Array, kinds: Iterable[float]) -> Nests:
    """Nests with these flat, gently curved and nearly cornered exponents for every pair of the columns of logs."""
    counts = list(zip(kinds, constants.NESTS.get(logs.shape[1], (1, 1, 1)), strict=True))
    pairs = combinations(range(logs.shape[1]), 2)
    return _for_each_pair(logs, pairs, lambda ratios: [(_centred(ratios, kind, count), kind) for kind, count in counts])


def candidate_nests(logs: Array, contents: Array, weights: Array) -> Nests:
    """Nests unlike the first ones, to follow the components whose logs are the columns of `logs`.

    `contents` says which inputs each component holds. Inputs and the weightiest nests pair up if they share none. So
    that a nest can be found that matters only inside another, a plain nest of any two inputs also pairs with a third.
    """
    inputs = contents.shape[1]
    heavy = inputs + np.argsort(-weights[inputs:])[: min(inputs, np.sum(weights[inputs:] > 0.02))]
    pairs = [(a, b) for a, b in combinations([*range(inputs), *heavy], 2) if not (contents[a] & contents[b]).any()]
    few = len(pairs) > 12
    shares = np.array([0.0] if few else [-1.2, 0.0, 1.2])
    corners = 1 if few else max(12 // len(pairs), 3)

    def varied(ratios: Array) -> Iterable[tuple[Array, float]]:
        for exponent in constants.SMOOTH_CANDIDATES:
            yield _centred(ratios, exponent, 1) + shares, exponent
        for exponent in constants.SHARP_CANDIDATES[: 2 - few]:
            yield _centred(ratios, exponent, corners), exponent

    def plain(*exponents: float) -> _Recipe:
        return lambda ratios: [(_centred(ratios, exponent, 1), exponent) for exponent in exponents]

    found = _for_each_pair(logs, pairs, varied)
    if inputs < 3:
        return found
    inner = _for_each_pair(logs, combinations(range(inputs), 2), plain(constants.SMOOTH_CANDIDATES[1]))
    thirds = [(c, logs.shape[1] + k) for k, pair in enumerate(inner.pairs) for c in range(inputs) if c not in pair]
    outer = _for_each_pair(inner.log_components(logs), thirds, plain(*constants.OUTER_CANDIDATES))
    return joined(joined(inner, outer), found)


def mirrored(nests: Nests, sign: float) -> Nests:
    """With a sign of -1, nests of prices as nests of their inverses."""
    return Nests(nests.pairs, nests.shares, sign * nests.exponents)


def joined(first: Nests, second: Nests) -> Nests:
    return Nests(*(np.concatenate(parts) for parts in zip(vars(first).values(), vars(second).values(), strict=True)))


def slides_of(nests: Nests) -> Array:
    """The coefficients of sliding nests: a row of log odds and a row of exponents."""
    return np.array([logit(nests.shares), nests.exponents])


def slid(nests: Nests, slides: Array) -> Nests:
    # Near zero a power mean loses digits.
    return Nests(nests.pairs, expit(slides[0]), np.where(np.abs(slides[1]) < 1e-4, 1e-4, slides[1]))


def slide_derivatives(nests: Nests, components: Array) -> Array:
    """The derivatives of each nest's log (a row) with respect to its log odds, and then to its exponent."""
    first, second = components[nests.pairs.T]
    own = components[-len(nests) :]
    shares = nests.shares[:, None]
    exponents = nests.exponents[:, None]
    acting = shares * np.exp(exponents * (second - own))
    return np.array([acting - shares, first + acting * (second - first) - own]) / exponents
