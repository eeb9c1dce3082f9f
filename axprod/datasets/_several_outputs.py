"""Synthetic firms with two outputs: utilities that minimise cost, and dairies on a known transformation curve."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._arrays import Array
from .._options import entropy, number, whole

_NOISE = 0.1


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
