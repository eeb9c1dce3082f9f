"""A synthetic stand-in for the confidential census of Japan's cardboard makers. No record describes a real plant.

The constants make the firm panel match Table 1 of Yagi, Chen, Johnson and Morita.

**The true technology** is in employee-months and 10,000 yen of 2000.

Output y solves Σ_j (y^a_j / A_j(x))^r = 1 over three Cobb-Douglas functions A_j, with r > 1. The first is heavy in
labour, has a < 1, and binds on small firms. The others are heavy in capital and have a > 1, so a firm with little
capital meets decreasing returns at a small size. The left side falls with each input and is convex in them, and along
a ray the curvature of size in output changes sign once. So the axioms hold exactly.

The levels of the A_j were chosen to match Table 1 and to put about 30% of the rows beyond their most productive scale.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, softmax

from .. import panel
from .._arrays import Array
from .._data.columns import as_frame, check_inputs, column, numbers
from .._options import whole

_POWERS = np.array([0.67, 1.1, 1.27])
_SHARPNESS = 4.0
_LABOUR_SHARES = np.array([0.85, 0.21, 0.3])
_LOG_LEVELS = np.array([0.0, -0.48, 0.78])
# The units of labour, capital and output in the equation.
_UNITS = 600.0, 30_000.0, 35_000.0

_YEARS = np.arange(1997, 2008)
_FIRMS = [410, 407, 403, 399, 395, 391, 388, 385, 382, 379, 377]
_DEFLATOR = np.array([103.0, 101.5, 100.2, 100.0, 98.8, 96.9, 96.4, 97.6, 98.3, 99.9, 102.8])
_GDP_DEFLATOR = np.array([103.1, 103.0, 101.7, 100.0, 98.8, 97.3, 95.7, 94.7, 93.5, 92.7, 92.0])
# Log capital is cut in 2004 to 2006, and log productivity of all but small firms grows after 2004.
_CAPITAL_PATH = np.interp(_YEARS, [1997, 2003, 2006], [0.0, 0.04, -0.24])
_PRODUCTIVITY_PATH = 0.07 * np.maximum(_YEARS - 2004, 0)
# Employees and log capital per employee at quantiles of firm size.
_SCORES = ndtri([0.001, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.9915, 0.9963, 0.9988])
_EMPLOYEES = np.array([31, 31.9, 35.5, 48.1, 76.6, 120, 178, 527, 1669, 2066])
_INTENSITY = np.array([-0.69, 0.03, 0.6, 0.75, 0.87, 0.93, 1.22, 1.49, 1.83, 2.06])
_SPREADS = {"intensity": 0.84, "effect": 0.18, "shock": 0.2}


def _root(powers: Array, cores: Array) -> Array:
    """The t at which Σ_j exp(r (powers_j t - cores_j)) is one. The sum is convex, so Newton converges from above."""
    logs = (cores / powers).min(axis=-1)
    for _ in range(12):
        terms = np.exp(_SHARPNESS * (powers * logs[..., None] - cores))
        logs = logs - (terms.sum(axis=-1) - 1) / (_SHARPNESS * terms @ powers)
    return logs


def _solve(labour: Array, capital: Array) -> tuple[Array, Array]:
    """Log output, and the logs of the A_j."""
    first, second = (
        np.log(np.maximum(x / unit, 1e-300))[..., None] for x, unit in ((labour, _UNITS[0]), (capital, _UNITS[1]))
    )
    cores = _LOG_LEVELS + _LABOUR_SHARES * first + (1 - _LABOUR_SHARES) * second
    return _root(_POWERS, cores), cores


def output(labour: Array, capital: Array) -> Array:
    return np.where(labour * capital == 0, 0.0, _UNITS[2] * np.exp(_solve(labour, capital)[0]))


def economics(labour: Array, capital: Array) -> tuple[Array, Array, Array, Array]:
    """Output, the elasticity of scale, the MRTS, and output at the most productive scale."""
    logs, cores = _solve(labour, capital)
    terms = softmax(_SHARPNESS * (_POWERS * logs[:, None] - cores), axis=1)
    share = terms @ _LABOUR_SHARES
    # At the peak the terms' mean power is one, which is an equation of the same form.
    shifts = np.log((_POWERS[1:] - 1) / (1 - _POWERS[0])) / _SHARPNESS
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        peak = _UNITS[2] * np.exp(_root(_POWERS[1:] - _POWERS[0], cores[:, 1:] - cores[:, :1] - shifts))
        return output(labour, capital), 1 / (terms @ _POWERS), share / (1 - share) * capital / labour, peak


def _balanced(rng: np.random.RandomState, shape: tuple[int, int]) -> Array:
    """Normal draws, stratified within each run of ten neighbours in size, so that seeds differ little in total."""
    strata = rng.rand(shape[0], shape[1] // 10, 10).argsort(axis=2).reshape(shape)
    return ndtri((strata + rng.uniform(0.1, 0.9, shape)) / 10)


def _firm_years(rng: np.random.RandomState) -> pd.DataFrame:
    """Each firm holds a place in the size distribution. When it exits, an entrant takes the place or it closes."""
    shape = (len(_YEARS), _FIRMS[0])
    score = ndtri((np.arange(shape[1]) + 0.5) / shape[1])
    # Large firms average over many plants and products, so they stray less.
    calm = 1 - 0.95 * expit(6 * (score - 2.0))
    exits = rng.rand(*shape) < 0.06 * expit(-2 * (score - 0.5)) * (score < 2)
    born = np.maximum.accumulate(exits * np.arange(shape[0])[:, None], axis=0)
    closing = np.argsort(np.argsort(rng.rand(shape[1]) - (score > 1.5)))

    def time_invariant() -> Array:
        return np.take_along_axis(_balanced(rng, shape), born, axis=0)

    def drifting() -> Array:
        path = rng.standard_normal(shape)
        for year in range(1, shape[0]):
            path[year] = 0.7 * path[year - 1] + np.sqrt(1 - 0.7**2) * path[year]
        return path

    employees = np.maximum(np.exp(np.interp(score, _SCORES, np.log(_EMPLOYEES)) + 0.06 * calm * drifting()), 30)
    intensity = np.interp(score, _SCORES, _INTENSITY) + calm * (
        _SPREADS["intensity"] * time_invariant() + 0.12 * drifting()
    )
    labour = 12 * employees
    capital = 600 * employees * np.exp(intensity + _CAPITAL_PATH[:, None])
    growth = np.exp(np.outer(_PRODUCTIVITY_PATH, expit(6 * score)))
    noise = calm * (_SPREADS["effect"] * time_invariant() + _SPREADS["shock"] * drifting())
    luck = np.exp(noise - calm**2 * (_SPREADS["effect"] ** 2 + _SPREADS["shock"] ** 2) / 2)
    columns = {
        "firm": born * shape[1] + rng.permutation(shape[1]),
        "year": _YEARS[:, None],
        "labour": labour,
        "capital": capital,
        "va": output(labour, capital) * growth / growth.mean(axis=0) * luck,
        "wage": 36 * np.exp(0.08 * score + 0.6 * noise + 0.1 * time_invariant()),
        "rental": 0.3 * np.exp(0.2 * time_invariant()),
        "margin": expit(-0.5 + 0.25 * time_invariant() + 0.08 * drifting()),
        "plants": np.maximum(np.exp(np.interp(score, _SCORES, np.log(_EMPLOYEES))) // 90, 1).astype(int),
    }
    active = closing < np.array(_FIRMS)[:, None]
    table = pd.DataFrame({name: np.broadcast_to(values, shape)[active] for name, values in columns.items()})
    return table.assign(firm=pd.factorize(table.firm, sort=True)[0] + 1).sort_values(["firm", "year"])


def load_cardboard_plants(seed: int = 0) -> pd.DataFrame:
    """Synthetic plant records for 1997 to 2007, laid out like Japan's Census of Manufactures.

    Parameters
    ----------
    seed : int
        Another seed gives another synthetic industry with the same technology.

    Returns
    -------
    DataFrame
        `plant`, `firm`, `year`, `employee_months`; in 10,000 yen at current prices `assets`, `shipments`,
        `inventory_start`, `inventory_end`, `intermediate_cost`, `labour_cost` and `capital_cost`; and the
        price indices `deflator` and `gdp_deflator`.

    Examples
    --------
    >>> axprod.datasets.load_cardboard_plants().year.nunique()
    11
    """
    # RandomState's streams are frozen, so every NumPy release gives the same records.
    rng = np.random.RandomState(whole("seed", seed, 0, 2**32 - 1))
    firms = _firm_years(rng).reset_index(drop=True)
    rows = firms.loc[firms.index.repeat(firms.plants)]
    plant = pd.factorize(rows.firm * 1000 + rows.groupby(level=0).cumcount(), sort=True)[0]
    keys = rows.index.to_numpy()
    rows = rows.reset_index(drop=True)
    share = rng.uniform(0.7, 1.4, plant.max() + 1)[plant]
    share /= np.bincount(keys, share)[keys]
    prices = _DEFLATOR[rows.year - _YEARS[0]]
    money = share * prices / 100
    produced = money * rows.va / rows.margin
    closing = 0.025 * produced * np.exp(0.2 * rng.standard_normal(len(rows)))
    opening = closing.groupby(plant).shift().fillna(0.025 * produced)
    records = {
        "plant": plant + 1,
        "firm": rows.firm,
        "year": rows.year,
        "employee_months": share * rows.labour,
        "assets": money * rows.capital,
        "shipments": produced - closing + opening,
        "inventory_start": opening,
        "inventory_end": closing,
        "intermediate_cost": produced * (1 - rows.margin),
        "labour_cost": money * rows.wage * rows.labour,
        "capital_cost": money * rows.rental * rows.capital,
    }
    table = pd.DataFrame(records).round().astype("int64")
    table = table.assign(deflator=prices, gdp_deflator=_GDP_DEFLATOR[rows.year - _YEARS[0]])
    return table.sort_values(["plant", "year"], ignore_index=True)


def _real_firms(seed: int) -> pd.DataFrame:
    plants = load_cardboard_plants(seed).rename(columns={"employee_months": "L", "assets": "K"})
    plants = plants.assign(va=panel.value_added(plants), produced=panel.amount_produced(plants))
    money = ["va", "K", "produced", "labour_cost", "capital_cost"]
    return panel.plants_to_firms(panel.deflate(plants, money, "deflator", base=2000), ["va", "L", *money[1:]])


@cache
def _deviations(seed: int) -> tuple[float, ...]:
    return tuple(_real_firms(seed)[["va", "L", "K"]].std())


def load_cardboard(seed: int = 0) -> pd.DataFrame:
    """A synthetic panel of 4,316 firm-years that resembles the paper's cardboard industry.

    It is `load_cardboard_plants` deflated to 2000 and summed into firms by `axprod.panel`.

    Parameters
    ----------
    seed : int
        As for `load_cardboard_plants`.

    Returns
    -------
    DataFrame
        `firm`, `year`; value added `va`, labour `L` and capital `K`, each divided by its standard deviation;
        `produced`, `labour_cost` and `capital_cost` in the units of `va`; and the number of `plants`.

    Examples
    --------
    >>> len(axprod.datasets.load_cardboard())
    4316
    """
    firms = _real_firms(seed)
    units = {name: name if name in ("L", "K") else "va" for name in firms.columns[2:-1]}
    return firms.assign(**{name: firms[name] / firms[unit].std() for name, unit in units.items()})


def cardboard_truth(points: Any, seed: int = 0) -> pd.DataFrame:
    """The technology behind the synthetic cardboard firms, averaged over the years.

    It obeys the three axioms exactly, and its most productive scale rises with capital intensity.

    Parameters
    ----------
    points : DataFrame or dict
        `L` and `K` in the units of `load_cardboard`.
    seed : int
        The seed of the panel, which sets those units.

    Returns
    -------
    DataFrame
        `output`, the elasticity of `scale`, the `mrts` of `L` for `K`, and `mpss`, which is output at the
        most productive scale of the point's ray.

    Examples
    --------
    >>> axprod.datasets.cardboard_truth({"L": [1, 1], "K": [0.2, 1.0]}).mpss.is_monotonic_increasing
    True
    """
    frame = as_frame(points, "points")
    unit, *units = _deviations(whole("seed", seed, 0, 2**32 - 1))
    x = np.column_stack([numbers(column(frame, name), name) for name in "LK"])
    check_inputs(x, ["L", "K"], frame.index)
    output, scale, mrts, mpss = economics(*(x * units).T)
    answers = {"output": output / unit, "scale": scale, "mrts": mrts * units[0] / units[1], "mpss": mpss / unit}
    return pd.DataFrame(answers, frame.index)
