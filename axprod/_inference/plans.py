"""The error in a cheapest plan, by the implicit function theorem.

At the cheapest inputs for an output, the log of that output is f(x), and each input's share of the elasticities is its
share of cost:

    f(x) - log y = 0,        e_k(x) / Σ e - w_k x_k / Σ w x = 0.

The local model's coefficients move f and e, and so the plan. By the envelope theorem log cost falls by the rise in f
over the elasticity of scale, whatever the inputs do.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Array, row_sums
from .._surface.margins import elasticities
from .local import Local

_STEP = 1e-3
# Isoquants that curve less than this are straight, and leave the plan undetermined.
_STRAIGHT = 1e-6


def plan_rows(local: Local, x: Array, prices: Array, of_output: Array, trend: Array | None) -> tuple[Array, Array]:
    """How the logs of the inputs, the cost and the marginal cost move with the coefficients: by plan, column and those.

    `of_output` has a row for each plan, for log output there. The second result says which plans have a curved optimum.
    """
    surface = local.technology.surface
    count = x.shape[1]

    def conditions(x: Array) -> Array:
        """The gaps in the shares, and the elasticity of scale."""
        found = elasticities(surface, x)
        spent = x * prices
        return np.column_stack([found[:, :-1] / found[:, -1:] - spent / row_sums(spent)[:, None], found[:, -1]])

    steps = np.exp(_STEP * np.eye(count))
    slopes = np.stack([conditions(x * step) - conditions(x / step) for step in steps], axis=2) / (2 * _STEP)
    found = local.elasticities(x, trend)
    scale = found.offsets[:, -1, None]
    of_shares = (found.rows[:, :-1] - (found.offsets[:, :-1] / scale)[:, :, None] * found.rows[:, -1:]) / scale[:, None]
    # The gaps add up to zero, so the last gives way to the condition on output.
    by_inputs = np.nan_to_num(np.concatenate([slopes[:, : count - 1], found.offsets[:, None, :-1]], axis=1))
    by_coefficients = np.concatenate([of_shares[:, :-1], of_output[:, None]], axis=1)
    curved = np.linalg.svd(by_inputs, compute_uv=False).min(axis=1) > _STRAIGHT
    of_inputs = -np.linalg.pinv(by_inputs, _STRAIGHT) @ by_coefficients
    of_cost = -of_output / scale
    of_scale = found.rows[:, -1] + np.einsum("ik,ikc->ic", slopes[:, -1], of_inputs)
    return np.concatenate([of_inputs, of_cost[:, None], (of_cost - of_scale / scale)[:, None]], axis=1), curved
