"""Coefficients and their standard errors: of isoquants and controls, of augmenting, and of the law of motion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._arrays import TINY, Array
from .._errors import InputError
from .._fit.intervals import COLUMNS, Answer, columns_of
from .._fit.state import State
from .._inference.confidence import Errors
from .._inference.linearised import Linear
from .._surface.isoquants import NestedCES
from .._surface.kinds import SeveralOutputs
from .._surface.terms import Monomials, SmoothTerms
from .margins import average_table


def params(state: State) -> pd.Series:
    technology = state.technology
    if not state.traits.axioms:
        names, linear = _polynomial(state)
        surface = technology.surface
        return pd.Series(linear(np.concatenate([[surface.constant], surface.coefficients, technology.effects])), names)
    names = state.formula.names
    values = list(state.mean_elasticities[:-1])
    for label, shape in technology.parametric.items():
        names = names + [f"weight[{name}{f', {label}' * bool(label)}]" for name in state.formula.names]
        sigma = f"sigma[{label}]" if label else "sigma (isoquants)" if "sigma" in names else "sigma"
        names += [sigma] * (state.settings.isoquants == "ces")
        values += list(_shape_values(state, shape))
    values += list(technology.effects / state.scales.controls)
    return pd.Series(values, [*names, *state.formula.controls.names], dtype=float)


def _shape_values(state: State, shape: NestedCES) -> Array:
    shares = softmax(np.log(shape.weights + TINY) - shape.exponent * np.log(state.scales.inputs))
    sigma = 1 / (1 - shape.exponent) if shape.exponent < 1 else np.inf
    return np.append(shares, [sigma] * (state.settings.isoquants == "ces"))


def _polynomial(state: State) -> tuple[list[str], Linear]:
    """The params, from the constant, the coefficients and the effects of the scaled fit."""
    exponents = state.technology.surface.exponents
    scales = state.scales
    controls = state.formula.controls.names
    rows = np.eye(len(exponents) + 1 + len(controls)) / np.append(np.ones(len(exponents) + 1), scales.controls)
    rows[: len(exponents) + 1, : len(exponents) + 1] = state.technology.surface.rescaling(scales.inputs)
    rows[0, len(exponents) + 1 :] = -scales.reference / scales.controls
    # By degree, and then in the formula's order.
    order = np.lexsort((*-exponents.T[::-1], exponents.sum(axis=1)))
    names = [*(_term(state.formula.names, exponents[k]) for k in order), *controls, "Intercept"]
    offsets = np.append(np.zeros(len(rows) - 1), np.log(scales.output))
    if isinstance(kind := state.kind, SeveralOutputs):
        # Terms in the outputs alone go to the left of the equation, where the formula has them.
        rows[1 + np.flatnonzero(~exponents[:, kind.factors].any(axis=1))] *= -1
    rows = rows[[*order + 1, *range(len(exponents) + 1, len(rows)), 0]]
    # A correction cannot tell the constant from mean productivity.
    kept = slice(-1 if state.traits.corrected else None)
    return names[kept], Linear(rows[kept], offsets[kept])


def _term(names: list[str], exponents: Array) -> str:
    return ":".join(name + f"^{power}" * int(power > 1) for name, power in zip(names, exponents, strict=True) if power)


def moved(shape: NestedCES, change: Array) -> NestedCES:
    """With a change in the weights and then in the exponent."""
    return replace(shape, weights=np.maximum(shape.weights + change[:-1], 0), exponent=shape.exponent + change[-1])


def _shape_root(state: State, shape: NestedCES, root: Array) -> Array:
    """From a root of the covariance of a shape's weights and exponent, to one of its params: the delta method."""
    values = _shape_values(state, shape)
    with np.errstate(invalid="ignore"):
        return np.column_stack([(_shape_values(state, moved(shape, 1e-6 * move)) - values) / 1e-6 for move in root.T])


def _polynomial_root(state: State) -> Array:
    """A root of the covariance of a polynomial's params. A corrected fit has no intercept."""
    linearised = state.linearised
    root = linearised.shapes.get("coefficients", np.vstack([0 * linearised.root[:1], linearised.root[:-1]]))
    return _polynomial(state)[1].rows @ root


def _joint_root(state: State) -> Array:
    """A root of the covariance of parametric isoquants and the controls, up to the scale of each row."""
    joint = state.linearised.joint
    if joint is None and state.observations is None:
        raise InputError(
            "This fit was saved by axprod 0.2.0 without its data, so it has standard errors but no covariances for "
            "its isoquants. Fit again."
        )
    joint = state.estimate.sampling.linearisation.joint if joint is None else joint
    assert joint is not None
    shapes = state.technology.parametric.values()
    size = len(state.formula.names) + 1
    *of_shapes, of_controls = np.split(joint, size * np.arange(1, len(shapes) + 1))
    return np.vstack([*(_shape_root(state, *pair) for pair in zip(shapes, of_shapes, strict=True)), of_controls])


def _correlation(root: Array) -> Array:
    root = np.where(np.isfinite(root).all(axis=1, keepdims=True), root, 0.0)
    root /= np.linalg.norm(root, axis=1, keepdims=True) + TINY
    correlation = root @ root.T
    np.fill_diagonal(correlation, 1.0)
    return correlation


def params_correlation(state: State) -> Array:
    """NaN between average elasticities and parametric isoquants, whose errors come from different expansions."""
    linearised = state.linearised
    if not state.traits.axioms:
        return _correlation(_polynomial_root(state))
    assert state.covariance is not None
    averages = state.covariance.average.linear.rows[:-1] @ linearised.root
    found = _correlation(np.vstack([averages, linearised.root[linearised.count : -1]]))
    if not state.technology.parametric:
        return found
    size = len(params(state))
    correlation = np.full((size, size), np.nan)
    if linearised.shapes:
        correlation[len(averages) :, len(averages) :] = _correlation(_joint_root(state))
    others = np.r_[: len(averages), size - len(state.technology.effects) : size]
    correlation[np.ix_(others, others)] = found
    return correlation


def params_table(state: State, errors: Errors, together: bool = False) -> pd.DataFrame:
    estimates = params(state)
    linearised = errors.linearised
    band = replace(errors, alpha=errors.alpha / len(estimates)).critical / errors.critical if together else 1.0
    if not state.traits.axioms:
        return pd.DataFrame(_polynomial_columns(state, estimates.to_numpy(), errors, band), estimates.index, COLUMNS)
    parts = [average_table(state, None, None, errors, True, band).to_numpy()[:-1]]
    for label, shape in state.technology.parametric.items():
        parts.append(_shape_columns(state, shape, linearised.shapes.get(label), band * errors.critical))
    rows = np.eye(len(linearised.shift))[linearised.count : -1] / state.scales.controls[:, None]
    effects = state.technology.effects / state.scales.controls
    answer = Answer(effects, Linear(rows, linearised.technology.effects / state.scales.controls), effects)
    return pd.DataFrame(np.vstack([*parts, columns_of(answer, errors, band)]), estimates.index, COLUMNS)


def _polynomial_columns(state: State, estimates: Array, errors: Errors, band: float) -> Array:
    linearised = errors.linearised
    assert isinstance(linearised.terms, Monomials)
    se = np.linalg.norm(_polynomial_root(state), axis=1)
    if errors.region is None:
        half_width = band * errors.critical * se
        return np.column_stack([estimates, se, estimates - half_width, estimates + half_width])
    # A corrected fit has no intercept, so all its params are linear in the model's coefficients.
    of_terms, of_effects = np.split(np.eye(len(linearised.shift))[:-1], [linearised.count])
    rows = _polynomial(state)[1].rows[:, 1:] @ np.vstack([linearised.terms.in_full(of_terms), of_effects])
    return columns_of(Answer(estimates, Linear(rows, estimates), estimates), errors, band)


def _shape_columns(state: State, shape: NestedCES, root: Array | None, critical: float) -> Array:
    """Weights lie between zero and one. The interval of sigma comes from that of its reciprocal, which is more normal.

    The paper's isoquants have no `root` of their covariance under the linear approximation, and so have NaN.
    """
    values = _shape_values(state, shape)
    if root is None:
        return np.column_stack([values, np.full((len(values), 3), np.nan)])
    se = np.nan_to_num(np.linalg.norm(_shape_root(state, shape, root), axis=1), nan=np.inf, posinf=np.inf)
    count = len(state.formula.names)
    ends = np.clip(values[:count, None] + critical * np.outer(se[:count], [-1, 1]), 0, 1)
    with np.errstate(divide="ignore"):
        of_sigma = 1 / np.maximum(1 - shape.exponent + critical * np.linalg.norm(root[-1]) * np.array([1, -1]), 0)
    return np.column_stack([values, se, np.vstack([ends, of_sigma])[: len(values)]])


def rate_rows(state: State) -> Array:
    """The change in each input's rate (a row), in terms of the linearised model's coefficients."""
    linearised = state.linearised
    rows = np.zeros((len(state.formula.inputs), len(linearised.shift)))
    if isinstance(terms := linearised.terms, SmoothTerms):
        rows[list(terms.augmented), terms.rates] = np.diag(terms.sds[terms.rates])
    return rows


def with_rates_held(state: State, coefficients: Array) -> Array:
    """A draw's coefficients, with any rate that is not identified back at zero, as it is in the fit.

    Its draws would move inputs far beyond the data. Its elasticity e is about constant, so what a rate r adds to log
    output, r e (t - t̄), is handed back to the level and the neutral trend. The surface's terms stay as they were drawn.
    """
    if not state.settings.augmenting:
        return coefficients
    linearised = state.linearised
    assert state.covariance is not None and isinstance(linearised.terms, SmoothTerms)
    unknown = ~np.array(state.tuning["identified rates"], bool)
    inputs = np.array(state.settings.augmenting)[unknown]
    rows = rate_rows(state)[inputs]
    rates = rows @ coefficients
    effects = slice(linearised.count, -1)
    held = np.where(rows.any(axis=0), 0.0, coefficients)
    # The trend's part is found by regressing the controls' effects on the rates.
    held[effects] -= linearised.root[effects] @ np.linalg.pinv(rows @ linearised.root) @ rates
    held[-1] -= rates @ state.covariance.average.estimate[inputs] * linearised.terms.mean_trend
    return held


def drawn_rates(state: State, coefficients: Array) -> Array | None:
    rates = state.technology.rates
    return None if rates is None else rates + rate_rows(state) @ coefficients


def rates_table(state: State, errors: Errors) -> pd.DataFrame:
    assert state.technology.rates is not None
    which = list(state.settings.augmenting)
    identified = np.array(state.tuning["identified rates"], bool)
    rates = state.technology.rates[which]
    columns = columns_of(Answer(rates, Linear(rate_rows(state)[which], rates), rates), errors)
    columns[~identified, 1:] = np.inf, -np.inf, np.inf
    return pd.DataFrame(columns, [state.formula.names[k] for k in which], COLUMNS).assign(identified=identified)


def law_table(state: State, alpha: float) -> pd.DataFrame:
    estimates, se = state.law.T
    half_width = state.errors(alpha).critical * se
    columns = np.column_stack([estimates, se, estimates - half_width, estimates + half_width])
    if (accepted := state.accepted(alpha)) is not None:
        ends = np.append(columns[0, 2:], accepted.persistences)
        columns[0, 2:] = ends.min(), ends.max()
    return pd.DataFrame(columns, ["persistence", *state.traits.drivers], COLUMNS)
