"""Work that shapes or draws share must give what each would get alone."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from axprod._surface.isoquants import NestedCES, Nests, mean_elasticities, radii_of
from axprod._surface.polynomial import monomials


def test_monomials_are_products_of_powers_in_any_order():
    values = np.random.default_rng(0).normal(size=(7, 3))
    exponents = np.array([[2, 1, 0], [0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0], [0, 3, 2]])
    assert_allclose(monomials(values, exponents), np.prod(values[:, None] ** exponents, axis=2))


def test_shapes_share_their_nests_only_if_they_are_equal():
    rng = np.random.default_rng(0)
    mix, weights = rng.lognormal(size=(9, 2)), rng.dirichlet([1, 1], 9)
    nests = Nests(np.array([[0, 1], [0, 2]]), np.array([0.3, 0.6]), np.array([-2.0, 0.5]))
    for other in (replace(nests), replace(nests, shares=np.array([0.3, 0.2]))):
        shapes = NestedCES(np.full(4, 0.25), -1.0, nests), NestedCES(np.array([0.1, 0.2, 0.3, 0.4]), 0.0, other)
        assert_allclose(radii_of(shapes, mix).T, [1 / shape.value(mix) for shape in shapes])
        alone = sum(shape.elasticities(mix) * weights[:, [k]] for k, shape in enumerate(shapes))
        assert_allclose(mean_elasticities(shapes, mix, weights), alone)


def test_a_draws_gradient_follows_its_coefficients_and_its_rows(result):
    state = result._state
    x = state.sample.x[:5].copy()
    for shift in (state.linearised.shift, -state.linearised.shift):
        surface = state.linearised.drawn(shift, np.array([1e-3, 1e3])).surface
        for _ in range(2):
            x *= 1.1
            steps = [(surface.output(x + step) - surface.output(x - step)) / 2e-7 for step in 1e-7 * np.eye(2)]
            assert_allclose(surface.gradient(x), np.transpose(steps), rtol=1e-4)
