"""A synthetic industry whose firms choose their inputs knowing their productivity."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._options import entropy, flag, number, whole

_NOISE = 0.15
_BURN_IN = 12


def _ces(first: Array, second: Array, weight: float, exponent: float) -> tuple[Array, Array]:
    """In logs; and the elasticity of the first input."""
    parts = np.log(weight) + exponent * first, np.log(1 - weight) + exponent * second
    return np.logaddexp(*parts) / exponent, np.exp(parts[0] - np.logaddexp(*parts))


def _technology(labour: Array, capital: Array, materials: Array | None = None) -> tuple[Array, list[Array]]:
    """Log output and the elasticities, at log inputs."""
    index, share = _ces(labour, capital, 0.6, 0.2)
    shares = [share, 1 - share]
    if materials is not None:
        index, share = _ces(index, materials, 0.5, -0.25)
        shares = [shares[0] * share, shares[1] * share, 1 - share]
    return 1.1 * index - 0.3 * np.logaddexp(0, index - 1), [(1.1 - 0.3 / (1 + np.exp(1 - index))) * s for s in shares]


def _demand(at: Callable[[Array], tuple[Array, list[Array]]], which: int, price: Array) -> Array:
    """The log amount of an input at which its log marginal product has fallen to the log price."""
    amount = np.zeros(len(price))
    for step in 0.5 ** np.arange(-3, 40):
        output, elasticities = at(amount)
        amount += step * np.sign(output + np.log(elasticities[which]) - amount - price)
    return amount


def simulate_industry(
    firms: int = 500, years: int = 8, gross: bool = False, markup: float = 1.0, turnover: float = 0.0, seed: Any = 0
) -> pd.DataFrame:
    """A synthetic panel in which least squares overstates what labour does.

    Capital is set a year ahead. Labour answers to this year's productivity and to a lasting wage. Productivity has a
    persistence of 0.6 and grows by 2% a year, so formulas need ``C(year)``. The technology is a CES whose elasticity of
    scale falls from 1.1 to 0.8, and output has noise of sd 0.15.

    Parameters
    ----------
    firms, years : int
        The size of the panel, which starts in 2001.
    gross : bool
        Whether materials are a third input, chosen after labour. Otherwise they are proportional to planned output.
    markup : float
        Of price over marginal cost, from 1 to 3.
    turnover : float
        The share of firms that leave each year, at random, and are replaced.
    seed : int or Generator

    Returns
    -------
    DataFrame
        `firm`, `year`, `va`, `L`, `K`, `materials`, `wage` and `wage_bill`; if `gross`, `output`, `L`, `K`, `M` and
        its `share` of revenue. The truth is in `omega`, `elasticity_L`, `elasticity_K` and perhaps `elasticity_M`.

    Examples
    --------
    >>> axprod.datasets.simulate_industry(firms=100, years=5).shape
    (500, 11)
    """
    firms = whole("firms", firms, 1, _limits.SIMULATED_ROWS)
    years = whole("years", years, 1, 1000)
    if firms * (years + _BURN_IN) > _limits.SIMULATED_ROWS:
        raise InputError(f"That is over the limit of {_limits.SIMULATED_ROWS:,} simulated rows. Ask for fewer firms.")
    gross = flag("gross", gross)
    wedge = np.log(number("markup", markup, 1, 3, closed=True)) - _NOISE**2 / 2
    turnover = number("turnover", turnover, 0, 1, closed=True)
    rng = np.random.default_rng(entropy(seed))
    state = _entrants(firms, rng)
    names = np.arange(1, firms + 1)
    rows = []
    for year in range(years):
        leaving = (rng.random(firms) < turnover) & (year > 0)
        state = _next_year(state, rng)
        state[:, leaving] = _entrants(int(leaving.sum()), rng)
        names = np.where(leaving, names.max() + np.cumsum(leaving), names)
        rows.append(_year(state, 0.02 * year, gross, wedge, rng).assign(firm=names, year=2001 + year))
    table = pd.concat(rows).sort_values(["firm", "year"], ignore_index=True)
    return table[["firm", "year", *table.columns[:-2]]]


def _next_year(state: Array, rng: np.random.Generator) -> Array:
    size, capital, omega, wage = state
    shocks = rng.standard_normal((3, len(size))) * [[0.25], [0.15], [0.08]]
    return (
        np.array([size, 0.75 * capital + 0.25 * size + 0.5 * omega, 0.6 * omega, 0.95 * wage])
        + np.r_[[0 * size], shocks]
    )


def _entrants(count: int, rng: np.random.Generator) -> Array:
    state = np.outer([1, 1, 0, 0], rng.standard_normal(count))
    for _ in range(_BURN_IN):
        state = _next_year(state, rng)
    return state


def _year(state: Array, trend: float, gross: bool, wedge: float, rng: np.random.Generator) -> pd.DataFrame:
    capital = state[1]
    omega = state[2] + trend
    wage = state[3] + trend - 0.5
    labour = _demand(lambda amount: _technology(amount, capital), 0, wage + wedge - omega)
    price = np.log(0.5) + trend + wedge - omega
    materials = _demand(lambda amount: _technology(labour, capital, amount), 2, price) if gross else None
    planned, elasticities = _technology(labour, capital, materials)
    output = planned + omega + _NOISE * rng.standard_normal(len(omega))
    logs = {"output" if gross else "va": output, "L": labour, "K": capital}
    if materials is None:
        logs |= {"materials": planned + omega, "wage": wage, "wage_bill": wage + labour}
    else:
        logs |= {"M": materials, "share": np.log(0.5) + trend + materials - output}
    truth = {f"elasticity_{name}": values for name, values in zip("LKM", elasticities, strict=False)}
    return np.exp(pd.DataFrame(logs)).assign(omega=omega, **truth)
