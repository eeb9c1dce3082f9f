"""Synthetic farms below a frontier, plants that know their productivity, and utilities and dairies with two outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._errors import InputError
from .._options import entropy, flag, number, whole

_OUTPUT_NOISE = 0.15
_BURN_IN = 12

_NOISE = 0.1


def simulate_farms(farms: int = 400, years: int = 1, permanent: bool = False, seed: Any = 0) -> pd.DataFrame:
    """Synthetic farms that fall short of an S-shaped frontier, less so the more schooling the farmer has.

    Aggregate input a is a CES of land and labour with an elasticity of substitution of 2/3, and the frontier is
    10 a^1.4 / (1 + a)^0.7. Inefficiency is half-normal with scale 0.35 exp(-0.1 (schooling - 8)), and noise is normal
    with a standard deviation of 0.12, both in logs.

    Parameters
    ----------
    farms, years : int
        The size of the balanced panel.
    permanent : bool
        Whether a farm keeps its inefficiency, or draws it anew each year.
    seed : int or Generator

    Returns
    -------
    DataFrame
        `farm`, `year`, `rice`, `land`, `L` and `schooling`; and the true `frontier` and `efficiency`.

    Examples
    --------
    >>> axprod.datasets.simulate_farms(50, years=3).shape
    (150, 8)
    """
    farms = whole("farms", farms, 2, _limits.SIMULATED_ROWS)
    years = whole("years", years, 1, 1000)
    if farms * years > _limits.SIMULATED_ROWS:
        raise InputError(f"farms times years is over the limit of {_limits.SIMULATED_ROWS:,} rows. Ask for fewer.")
    rng = np.random.default_rng(entropy(seed))
    farm = np.repeat(np.arange(farms), years)
    time_invariant = rng.normal(0, 0.9, (farms, 1)) + rng.normal(0, 0.35, (farms, 2))
    land, labour = np.exp(time_invariant[farm] + rng.normal(0, 0.2, (len(farm), 2))).T
    schooling = rng.integers(3, 14, farms)[farm]
    aggregate = (0.6 / np.sqrt(land) + 0.4 / np.sqrt(labour)) ** -2
    frontier = 10 * aggregate**1.4 / (1 + aggregate) ** 0.7
    draws = rng.normal(size=farms)[farm] if flag("permanent", permanent) else rng.normal(size=len(farm))
    efficiency = np.exp(-0.35 * np.exp(-0.1 * (schooling - 8)) * np.abs(draws))
    columns: dict[str, Array] = {"farm": farm + 1, "year": 2001 + np.arange(len(farm)) % years}
    columns |= {"rice": frontier * efficiency * np.exp(rng.normal(0, 0.12, len(farm))), "land": land, "L": 100 * labour}
    return pd.DataFrame(columns | {"schooling": schooling, "frontier": frontier, "efficiency": efficiency})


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

    Capital is set a year ahead. Labour answers to this year's productivity and to a persistent wage. Productivity has a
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
    wedge = np.log(number("markup", markup, 1, 3, closed=True)) - _OUTPUT_NOISE**2 / 2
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
    output = planned + omega + _OUTPUT_NOISE * rng.standard_normal(len(omega))
    logs = {"output" if gross else "va": output, "L": labour, "K": capital}
    if materials is None:
        logs |= {"materials": planned + omega, "wage": wage, "wage_bill": wage + labour}
    else:
        logs |= {"M": materials, "share": np.log(0.5) + trend + materials - output}
    truth = {f"elasticity_{name}": values for name, values in zip("LKM", elasticities, strict=False)}
    return np.exp(pd.DataFrame(logs)).assign(omega=omega, **truth)


def _outputs(rng: np.random.Generator, firms: int) -> tuple[Array, Array]:
    """A mix, in which one firm in twenty lacks each output; and its aggregate, a convex CES with exponent two."""
    mix = rng.lognormal(0, 0.5, (firms, 2))
    lacking = rng.choice(3, firms, p=[0.05, 0.05, 0.9])
    mix *= np.arange(2) != lacking[:, None]
    return mix, np.sqrt(np.mean(mix**2, axis=1))


def _luck(rng: np.random.Generator, firms: int, inefficiency: float) -> tuple[Array, Array]:
    """Noise of mean one, and efficiency."""
    scale = number("inefficiency", inefficiency, 0.0, 2.0, closed=True)
    return rng.lognormal(-(_NOISE**2) / 2, _NOISE, firms), np.exp(-scale * np.abs(rng.normal(size=firms)))


def simulate_utilities(firms: int = 400, inefficiency: float = 0.0, seed: Any = 0) -> pd.DataFrame:
    """Synthetic utilities with U-shaped average cost, of which the large ones spend more on fuel.

    With s the root mean square of energy / 50 and customers / 10, the least cost is
    10 s^0.6 wage^0.7 fuel_price^0.3 + (40 / 9) s^1.9 wage^0.3 fuel_price^0.7. At equal prices its average is least at
    s = 1. Noise has a standard deviation of 0.1 in log cost, and of about 0.02 in the shares.

    Parameters
    ----------
    firms : int
    inefficiency : float
        The scale of half-normal inefficiency in log cost.
    seed : int or Generator

    Returns
    -------
    DataFrame
        `cost`, `energy`, `customers`, `wage`, `fuel_price`, `labour_share` and `fuel_share`; and the true `frontier`,
        which is the least cost, and `efficiency`.

    Examples
    --------
    >>> axprod.datasets.simulate_utilities(50).shape
    (50, 9)
    """
    firms = whole("firms", firms, 2, _limits.SIMULATED_ROWS)
    rng = np.random.default_rng(entropy(seed))
    mix, aggregate = _outputs(rng, firms)
    size = rng.lognormal(-0.3, 1.0, firms)
    energy, customers = (mix * (size / aggregate)[:, None] * [50, 10]).T
    wage, fuel = rng.lognormal(0, 0.3, (2, firms))
    small = 10 * size**0.6 * wage**0.7 * fuel**0.3
    large = 40 / 9 * size**1.9 * wage**0.3 * fuel**0.7
    share = (0.7 * small + 0.3 * large) / (small + large) + np.clip(rng.normal(0, 0.02, firms), -0.1, 0.1)
    noise, efficiency = _luck(rng, firms, inefficiency)
    columns = {"cost": (small + large) * noise / efficiency, "energy": energy, "customers": customers}
    columns |= {"wage": wage, "fuel_price": fuel, "labour_share": share, "fuel_share": 1 - share}
    return pd.DataFrame(columns | {"frontier": small + large, "efficiency": efficiency})


def simulate_dairies(farms: int = 400, inefficiency: float = 0.0, seed: Any = 0) -> pd.DataFrame:
    """Synthetic farms that make milk and meat, or only one of them.

    The root mean square of milk / 100 and meat / 10 is 2 a^1.4 / (1 + a)^0.8, where a = (land / 30)^0.6 (L / 2)^0.4. So
    average product peaks at a = 1. Noise with a standard deviation of 0.1 scales both outputs.

    Parameters
    ----------
    farms : int
    inefficiency : float
        The scale of half-normal inefficiency in the log of both outputs.
    seed : int or Generator

    Returns
    -------
    DataFrame
        `milk`, `meat`, `land` and `L`; and the true `tfp`, which includes the `efficiency`.

    Examples
    --------
    >>> axprod.datasets.simulate_dairies(50).shape
    (50, 6)
    """
    farms = whole("farms", farms, 2, _limits.SIMULATED_ROWS)
    rng = np.random.default_rng(entropy(seed))
    mix, aggregate = _outputs(rng, farms)
    land, labour = np.exp(rng.normal(0, 0.8, farms) + rng.normal(0, 0.35, (2, farms)))
    index = land**0.6 * labour**0.4
    noise, efficiency = _luck(rng, farms, inefficiency)
    size = 2 * index**1.4 / (1 + index) ** 0.8 * noise * efficiency
    milk, meat = (mix * (size / aggregate)[:, None] * [100, 10]).T
    columns = {"milk": milk, "meat": meat, "land": 30 * land, "L": 2 * labour}
    return pd.DataFrame(columns | {"tfp": noise * efficiency, "efficiency": efficiency})
