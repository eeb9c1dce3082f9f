"""The same function of the inputs in another order. The new input k is the old input `order[k]`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import block_diag

from .._arrays import Array
from .isoquants import NestedCES, Polyhedral
from .joint import Joint
from .surface import RaySurface
from .terms import Monomials, SmoothTerms

S = TypeVar("S", bound=NestedCES | Polyhedral)


def reordered_shape(shape: S, order: Array) -> S:
    if isinstance(shape, Polyhedral):
        return replace(shape, planes=tuple(planes[:, order] for planes in shape.planes))
    assert isinstance(shape, NestedCES)
    components = np.append(order, np.arange(len(order), len(shape.weights)))
    nests = replace(shape.nests, pairs=np.argsort(components)[shape.nests.pairs])
    return replace(shape, weights=shape.weights[components], nests=nests)


def _within(order: Array, block: slice) -> Array:
    """The order of one block's columns among themselves."""
    return order[block] - block.start


def reordered(surface: Any, order: Array) -> Any:
    if isinstance(surface, Joint):
        kind = surface.kind
        inner = reordered(surface.surface, _within(order, kind.factors)) if kind.fixed_count else surface.surface
        return replace(
            surface, surface=inner, aggregate=reordered_shape(surface.aggregate, _within(order, kind.outputs))
        )
    shapes = tuple(reordered_shape(shape, order) for shape in surface.isoquants.shapes)
    isoquants = replace(surface.isoquants, shapes=shapes)
    if isinstance(surface, RaySurface):
        turns = np.argsort(order)[list(surface.turns or range(len(order)))]
        return replace(surface, isoquants=isoquants, rays=surface.rays[:, order], turns=tuple(turns.tolist()))
    return replace(surface, isoquants=isoquants)


def reordered_terms(terms: SmoothTerms | Monomials, order: Array) -> SmoothTerms | Monomials:
    if isinstance(terms, Monomials):
        return Monomials(terms.exponents[:, order])
    inputs_and_last = np.append(order, len(order))
    augmented = tuple(np.argsort(order)[list(terms.augmented)].tolist())
    terms = replace(terms, plain=terms.plain[inputs_and_last], augmented=augmented)
    if terms.shape is not None:
        return replace(terms, shape=reordered_shape(terms.shape, order), moves=terms.moves[:, inputs_and_last])
    orders = [_within(order, block) for block in terms.kind.blocks]
    change = block_diag(1.0, *map(_of_features, orders))
    return replace(terms, mean=change @ terms.mean, whitening=np.linalg.solve(change.T, terms.whitening))


def _of_features(order: Array) -> Array:
    """The features are the centred logs of all inputs but the first, which is minus their sum."""
    return np.vstack([-np.ones(len(order) - 1), np.eye(len(order) - 1)])[order[1:]]
