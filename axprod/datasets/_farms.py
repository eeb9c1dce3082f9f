"""Synthetic farms below a known frontier."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._errors import InputError
from .._options import entropy, flag, whole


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
    lasting = rng.normal(0, 0.9, (farms, 1)) + rng.normal(0, 0.35, (farms, 2))
    land, labour = np.exp(lasting[farm] + rng.normal(0, 0.2, (len(farm), 2))).T
    schooling = rng.integers(3, 14, farms)[farm]
    aggregate = (0.6 / np.sqrt(land) + 0.4 / np.sqrt(labour)) ** -2
    frontier = 10 * aggregate**1.4 / (1 + aggregate) ** 0.7
    draws = rng.normal(size=farms)[farm] if flag("permanent", permanent) else rng.normal(size=len(farm))
    efficiency = np.exp(-0.35 * np.exp(-0.1 * (schooling - 8)) * np.abs(draws))
    columns = {"farm": farm + 1, "year": 2001 + np.arange(len(farm)) % years}
    columns |= {"rice": frontier * efficiency * np.exp(rng.normal(0, 0.12, len(farm))), "land": land, "L": 100 * labour}
    return pd.DataFrame(columns | {"schooling": schooling, "frontier": frontier, "efficiency": efficiency})
