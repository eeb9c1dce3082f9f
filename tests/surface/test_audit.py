"""The audit must see violations, or its silence means nothing."""

import numpy as np

from axprod._surface.audit import audit, s_shape_violation
from axprod._surface.isoquants import NestedCES
from axprod._surface.surface import LinearCurve, homothetic_surface

POINTS = np.random.default_rng(0).uniform(0.2, 2, (50, 2))


def violations(exponent, heights):
    curve = LinearCurve(np.arange(len(heights), dtype=float), np.array(heights, float))
    found = audit(homothetic_surface(NestedCES(np.full(2, 0.5), exponent), curve), POINTS)
    return {name for name, value in found.items() if value > 1e-3}


def test_each_axiom_is_audited_on_its_own():
    assert violations(0.5, [0, 1, 3, 4]) == set()
    assert violations(2.0, [0, 1, 3, 4]) == {"convex_isoquants"}
    assert violations(0.5, [0, 2, 3, 5]) == {"s_shape"}
    assert "monotone" in violations(0.5, [0, 2, 3, 2.9])


def test_convex_then_concave_passes_and_the_reverse_fails():
    x = np.linspace(0, 2, 30)
    assert s_shape_violation(x, 1 + np.tanh(x - 1)) == 0
    assert s_shape_violation(x, 1 + (x - 1) ** 3) > 0.1
