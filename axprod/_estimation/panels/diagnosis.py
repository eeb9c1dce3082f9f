"""How well the moments determine a fit: the strength of the instruments, and whether they agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from ..._arrays import Array, covariance_of, group_sums
from ..projection import cross, whitening
from ..sample import Correction
from .first_stage import FirstStage
from .motion import Law, Motion

# A moment of which the law of motion leaves less than this share tests nothing.
_LEFT = 0.05


@dataclass(frozen=True)
class Overidentification:
    statistic: float
    df: float
    pvalue: float


def strengths(motion: Motion, law: Law, correction: Correction) -> Array:
    """An F statistic for each free input, and then for lagged productivity if that is noisy.

    It is conditional on the other regressors, as Sanderson and Windmeijer's is, and allows for clustering as Montiel
    Olea and Pflueger's does.
    """
    panel = motion.panel
    weights = motion.intercepts.weights
    kept = [k for k in range(panel.x.shape[1]) if k not in correction.flexible]
    x = motion.intercepts.residuals((panel.x[panel.now] - law.slopes[:, None] * panel.x[panel.before])[:, kept])
    x = np.hstack([x, law.terms])
    asked = [kept.index(k) for k in correction.free] + [len(kept)] * motion.noisy
    z = (
        motion.instruments
        if motion.noisy
        else motion.intercepts.orthonormal(np.hstack([motion.instruments, law.terms]))
    )
    sums = cross(z, weights, x)
    found = []
    for k in asked:
        others = np.delete(sums, k, axis=1)
        signs = np.insert(-np.linalg.lstsq(others, sums[:, k], rcond=1e-8)[0], k, 1.0)
        explained = sums @ signs
        spare = np.linalg.svd(others)[0][:, min(others.shape) :]
        left = weights * (x @ signs - z @ explained)
        variance = np.sum(group_sums(panel.groups[panel.now], z @ spare * left[:, None]) ** 2)
        found.append(explained @ explained / (variance + 1e-12 * (explained @ explained) + 1e-200) * spare.any())
    return np.array(found)


def overidentification(
    motion: Motion, law: Law, first: FirstStage, falls: Array, precision: Array, pull: Array
) -> Overidentification | None:
    """Hansen's test, clustered by firm. None if the fit leaves no moment to spare, or firms are too few.

    The moments have these `falls` along the fit's coefficients, of which all else has this `precision` and `pull`.
    """
    net = motion.net_instruments(law)[0]
    count = motion.panel.firms
    shares, directions = np.linalg.eigh(cross(net, motion.intercepts.weights, net))
    directions = directions[:, shares > _LEFT]
    firms = motion.by_firm(law, first) @ directions
    if count < 3 * directions.shape[1] or not directions.size:
        return None
    variance = firms.T @ firms - np.outer(firms.sum(axis=0), firms.sum(axis=0)) / count
    root = directions @ whitening(variance, np.sqrt(np.diag(variance)))
    moments = law.moments @ root
    falls = root.T @ falls
    covariance = covariance_of(falls.T @ falls + precision + 1e-12 * np.eye(len(pull)))
    left = moments - falls @ covariance @ (moments @ falls + pull)
    df = float(np.sum((np.eye(len(left)) - falls @ covariance @ falls.T) ** 2))
    if df < 0.5:
        return None
    # Hotelling's distribution allows for the estimated variance.
    rest = count - len(left)
    return Overidentification(float(left @ left), df, float(fdtrc(df, rest, left @ left * rest / (count * df))))
