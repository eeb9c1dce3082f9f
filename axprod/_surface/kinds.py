"""The three kinds of model: production of one output, production of several, and cost.

Every model explains one number by the columns of x. Some columns grow along a ray, and any others stay fixed.

    kind             explains                   columns on the ray    fixed columns
    Production       output                     inputs                none
    SeveralOutputs   the size of the outputs    inputs                outputs, of which only the mix counts
    Cost             cost                       outputs               prices, if there are any

The size of several outputs is the mean of the scaled outputs. Each class also holds the words in which it is reported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import TINY, Array, row_sums
from .isoquants import split_mix


class Kind:
    """What the three kinds share. Where they differ, the default is that of production."""

    # Plus one if more of what the model explains is better, and minus one if less is.
    sign: ClassVar[float] = 1.0
    # The roles of the columns on the ray, and of the fixed ones.
    roles: ClassVar[tuple[str, str]] = "input", "output"
    # The names of the axioms, in the order in which `audit.violations` checks them.
    axioms: ClassVar[tuple[str, ...]] = "monotone", "convex_isoquants", "s_shape"
    # Whether returns to scale are one over the sum of the elasticities on the ray, and not that sum itself.
    reciprocal_returns: ClassVar[bool] = False

    name: ClassVar[str] = "production"
    function: ClassVar[str] = "prodfun"
    explained: ClassVar[str] = "output"
    ray_shape: ClassVar[str] = "S-shaped"
    best_scale: ClassVar[str] = "most productive"
    best_scale_title: ClassVar[str] = "Most productive scale size"
    at_best_scale: ClassVar[str] = "fit peaks"
    gain: ClassVar[str] = "Gain in average product"
    returns: ClassVar[str] = "Elasticity of scale"
    efficiency: ClassVar[str] = "Technical efficiency"
    productivity: ClassVar[str] = "observed over fitted output"
    fixed_name: ClassVar[str] = ""

    @property
    def ray(self) -> slice:
        """The columns that grow along a ray. They come first."""
        return slice(0, None)

    @property
    def fixed(self) -> slice:
        return slice(0, 0)

    @property
    def fixed_count(self) -> int:
        return self.fixed.stop - self.fixed.start

    @property
    def blocks(self) -> list[slice]:
        return [self.ray, self.fixed] if self.fixed_count else [self.ray]

    @property
    def factors(self) -> slice:
        """The columns of the inputs, or of their prices."""
        return self.ray

    @property
    def outputs(self) -> slice:
        """The columns of x that are outputs. A single output is not among them."""
        return self.fixed

    @property
    def output_count(self) -> int:
        return max(self.outputs.stop - self.outputs.start, 1)

    def roles_of(self, columns: int) -> list[str]:
        return [self.roles[0]] * (columns - self.fixed_count) + [self.roles[1]] * self.fixed_count

    def inputs(self, x: Array) -> Array:
        """The arguments of the production function behind the model."""
        return x[:, self.factors]

    def output_shares(self, x: Array) -> Array:
        """Each output's part of the size of the outputs."""
        mix = split_mix(x[:, self.outputs])[1]
        return mix / row_sums(mix)[:, None]

    def regressors(self, x: Array) -> Array:
        """The columns as an estimator may see them, which is without any trace of what the model explains."""
        return x

    def size(self, x: Array) -> Array:
        """The size of the outputs in x, if that is what the model explains, and otherwise one."""
        return np.ones(len(x))

    def with_size(self, slopes: Array, x: Array) -> Array:
        """The `slopes` of a function in logs, once it is multiplied by that size."""
        return slopes

    def substitutes(self, gradient: Array, x: Array, explained: Callable[[Array], Array]) -> Array:
        """Slopes whose ratios are marginal rates of substitution, from the `gradient` of what is `explained`."""
        return gradient

    def response_names(self, outputs: list[str]) -> list[str]:
        """The columns in which answers give what the model explains."""
        return [self.explained]

    def notes(self, axioms: bool) -> list[str]:
        """What a summary must say of the elasticities."""
        return []

    def per_response(self, x: Array, units: Array) -> Array:
        """What turns the explained number into the columns of a prediction. `units` are the scales of x."""
        return np.ones((len(x), 1))

    def elasticities(self, slopes: Array, x: Array) -> Array:
        """The elasticities that are reported, with that of scale last, from the `slopes` of the fit in logs."""
        return np.column_stack([slopes, row_sums(slopes)])

    def changes(self, slopes: Array, elasticities: Array) -> Array:
        """How those `elasticities` change with terms that have these `slopes`, by row, column and term."""
        return np.concatenate([slopes, slopes.sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True)
class Production(Kind):
    """One output, and any number of inputs."""


@dataclass(frozen=True)
class _TwoBlocks(Kind):
    """So many columns grow along a ray, and so many after them stay fixed."""

    on_ray: int
    off_ray: int

    @property
    def ray(self) -> slice:
        return slice(0, self.on_ray)

    @property
    def fixed(self) -> slice:
        return slice(self.on_ray, self.on_ray + self.off_ray)


@dataclass(frozen=True)
class SeveralOutputs(_TwoBlocks):
    """The elasticities of the outputs are those of the distance function, and add up to one."""

    axioms = (*Kind.axioms, "convex_outputs")
    fixed_name = "mix of outputs"

    def regressors(self, x: Array) -> Array:
        x = x.copy(order="K")
        x[:, self.outputs] = exact_mix(x[:, self.outputs])
        return x

    def size(self, x: Array) -> Array:
        return x[:, self.outputs].mean(axis=1)

    def with_size(self, slopes: Array, x: Array) -> Array:
        return np.hstack([slopes[:, self.ray], slopes[:, self.outputs] + self.output_shares(x)])

    def substitutes(self, gradient: Array, x: Array, explained: Callable[[Array], Array]) -> Array:
        # Along a transformation curve it is the distance function that stays the same.
        per_output = explained(x) / row_sums(x[:, self.outputs])
        return np.hstack([gradient[:, self.ray], per_output[:, None] - gradient[:, self.outputs]])

    def response_names(self, outputs: list[str]) -> list[str]:
        return outputs

    def notes(self, axioms: bool) -> list[str]:
        lines = ["An output's elasticity is that of the distance function: its share of revenue at shadow prices."]
        return lines + ["Coefficients of terms in the outputs alone are on the left side."] * (not axioms)

    def per_response(self, x: Array, units: Array) -> Array:
        return exact_mix(x[:, self.outputs]) * units[self.outputs]

    def elasticities(self, slopes: Array, x: Array) -> Array:
        of_inputs = slopes[:, self.ray]
        return np.column_stack([of_inputs, self.output_shares(x) - slopes[:, self.outputs], row_sums(of_inputs)])

    def changes(self, slopes: Array, elasticities: Array) -> Array:
        of_inputs = slopes[:, self.ray]
        return np.concatenate([of_inputs, -slopes[:, self.outputs], of_inputs.sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True)
class Cost(_TwoBlocks):
    """The returns to scale are one over the sum of the elasticities of cost in the outputs."""

    sign = -1.0
    roles = "output", "price"
    axioms = "monotone", "concave_prices", "u_shape", "convex_outputs"
    reciprocal_returns = True

    name = "cost"
    function = "costfun"
    explained = "cost"
    ray_shape = "U-shaped"
    best_scale = "minimum efficient"
    best_scale_title = "Minimum efficient scale"
    at_best_scale = "fitted average cost is least"
    gain = "Fall in average cost"
    returns = "Returns to scale"
    efficiency = "Cost efficiency"
    productivity = "fitted over observed cost"
    fixed_name = "prices"

    @property
    def factors(self) -> slice:
        return self.fixed

    @property
    def outputs(self) -> slice:
        return self.ray

    def inputs(self, x: Array) -> Array:
        """How much of each input one unit of money buys. Without prices, the one input is the money."""
        return 1 / x[:, self.fixed] if self.fixed_count else np.ones((len(x), 1))

    def notes(self, axioms: bool) -> list[str]:
        line = "Elasticities are of cost. Returns to scale are one over their sum for the outputs."
        return [line + " Those of the prices are the cost shares." * bool(self.fixed_count)]

    def elasticities(self, slopes: Array, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.column_stack([slopes, 1 / row_sums(slopes[:, self.ray])])

    def changes(self, slopes: Array, elasticities: Array) -> Array:
        total = slopes[:, self.ray].sum(axis=1, keepdims=True)
        return np.concatenate([slopes, -total * elasticities[:, -1:, None] ** 2], axis=1)


PRODUCTION = Production()


def moved_on_ray(x: Array, values: Array) -> Array:
    """The rows `x` with other values in the columns on the ray. A single row is repeated."""
    fixed = x[:, values.shape[1] :]
    return np.hstack([values, np.broadcast_to(fixed, (len(values), fixed.shape[1]))])


def exact_mix(x: Array) -> Array:
    """Mixes in which a zero stays zero."""
    return x / np.maximum(x.mean(axis=1, keepdims=True), TINY)
