"""Tests of linear restrictions R θ = q on `params`, with statsmodels' own class for their outcome.

The Wald statistic is (R θ - q)' (R V R')⁻¹ (R θ - q). Over the number of restrictions it is referred to an F
distribution whose denominator has one less than the number of firms, as Stata does for clustered errors.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._arrays import Array
from .._errors import InputError


def _contrast_results(**parts: Any) -> Any:
    # Importing statsmodels is slow, and adds warning filters, which are the user's to set.
    with warnings.catch_warnings():
        from statsmodels.stats.contrast import ContrastResults
    return ContrastResults(**parts)


def _restricted(given: Any, params: pd.Series, covariance: pd.DataFrame) -> tuple[Array, Array, Array]:
    """R θ, q and R V R'."""
    try:
        parsed = patsy.DesignInfo(list(params.index)).linear_constraint(given)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"{given!r:.60} is not a linear restriction on the params, which are {', '.join(params.index[:12])}. Write "
            f'it as in "{params.index[0]} = 0.5", or give a matrix with a column for each.'
        ) from error
    used = parsed.coefs.any(axis=0)
    matrix = parsed.coefs[:, used]
    known = covariance.to_numpy()[np.ix_(used, used)]
    if not np.isfinite(known).all():
        raise InputError(
            f"The covariance of {', '.join(params.index[used])} is not known or not finite. Take an interval from "
            "draws instead: result.bootstrap(seed=1).conf_int(function)."
        )
    variance = matrix @ known @ matrix.T
    # Beside the variance that the same terms would have if they were independent.
    alone = np.sqrt(matrix**2 @ np.diag(known)) + 1e-300
    if np.diag(variance / np.outer(alone, alone)).min() < 1e-8:
        raise InputError(
            "The model itself fixes what this restriction is about, as constant returns fix the sum of the "
            "elasticities, so it cannot be tested. Fit without that assumption."
        )
    return matrix @ params.to_numpy()[used], parsed.constants[:, 0], variance


def t_test(given: Any, params: pd.Series, covariance: pd.DataFrame, df: float) -> Any:
    effects, nulls, variance = _restricted(given, params, covariance)
    se = np.sqrt(np.diag(variance))
    return _contrast_results(effect=effects, t=(effects - nulls) / se, sd=se, df_denom=df)


def wald_test(given: Any, params: pd.Series, covariance: pd.DataFrame, df: float, use_f: bool) -> Any:
    effects, nulls, variance = _restricted(given, params, covariance)
    se = np.sqrt(np.diag(variance))
    correlation = variance / np.outer(se, se)
    count = len(se)
    if np.linalg.eigvalsh(correlation).min() < 1e-9:
        raise InputError("Some of these restrictions follow from the others or from the model. Leave those out.")
    ratios = (effects - nulls) / se
    statistic = float(ratios @ np.linalg.solve(correlation, ratios))
    if use_f:
        return _contrast_results(F=statistic / count, df_denom=df, df_num=count)
    return _contrast_results(
        chi2=statistic, df_denom=count, statistic=statistic, distribution="chi2", distargs=(count,)
    )
