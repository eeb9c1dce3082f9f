"""The default estimator's parts, against finite differences and brute force, and its reach."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

import axprod
from axprod._estimation.qp import Solver
from axprod._estimation.settings import Settings
from axprod._estimation.sieve.descent import Program, best_move
from axprod._estimation.sieve.evaluation import Places, Rays, audited_mixes, evaluate, jacobian
from axprod._estimation.sieve.family import Family, Spline, slides_of
from axprod._surface.audit import audit
from axprod._surface.isoquants import Nests
from benchmarks import common, frontiers, reach, technologies
from tests.support import assert_axioms

X = technologies.skewed_inputs(200, 3, np.random.default_rng(0))
# The last nest holds the first.
NESTS = Nests(np.array([[0, 1], [1, 2], [2, 3]]), np.array([0.4, 0.7, 0.5]), np.array([0.5, -3.0, -1.0]))
KINDS = {"one": {}, "logistic": {"shapes": 2, "logistic": True}, "mean": {"shapes": 3}}


def member(kind, seed=0, spread=1.0):
    """A family with every part, and random coefficients within its bounds."""
    rng = np.random.default_rng(seed)
    family = Family(Settings(), 3, Spline(np.log(X).mean(axis=1), 14), NESTS, sliding=True, **KINDS[kind])
    coefficients, at = np.zeros(family.size), family.layout
    coefficients[at.weights], coefficients[at.slides] = rng.uniform(0.1, 1, 6), slides_of(NESTS)
    for part in (at.exponent, at.tilts, at.turns, at.shares, at.sharpness, at.shift):
        coefficients[part] = rng.uniform(-0.45, 0.45, part.shape) * spread
    coefficients[at.curvatures], coefficients[at.limits] = np.linspace(0.4, -0.5, 14), 0.6
    coefficients[at.slopes] = np.exp(spread * rng.uniform(-0.4, 0.4, at.slopes.shape))
    return family, family.tidy(coefficients)


def differences(function, coefficients, step=1e-6):
    moves = step * np.eye(len(coefficients))
    return np.column_stack([function(coefficients + move) - function(coefficients - move) for move in moves]) / (
        2 * step
    )


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_match_finite_differences(kind):
    (family, coefficients), places = member(kind), Places.of(X, NESTS)
    at, surface = evaluate(family, coefficients, places), family.surface(coefficients)
    assert_allclose(np.exp(at.logs), surface.output(X), rtol=1e-9)
    errors = np.abs(jacobian(family, at) - differences(lambda c: evaluate(family, c, places).logs, coefficients))
    # The spline's own derivatives are interpolated between its nodes.
    assert np.delete(errors, family.layout.curvatures, axis=1).max() < 1e-6 and errors.max() < 0.01
    assert_allclose(
        surface.gradient(X) * X / surface.output(X)[:, None], technologies.elasticities(surface.output, X), atol=1e-5
    )


@pytest.mark.parametrize("kind", ["logistic", "mean"])
def test_the_cuts_are_the_derivatives_of_the_rays_curvatures(kind):
    family, coefficients = member(kind)
    rays = Rays(family, audited_mixes(X, 8))
    found = rays.audit(coefficients)
    rows, least = rays.constraints(coefficients, found, np.ones(found.curvatures.shape, int))
    assert_allclose(rows, differences(lambda c: rays.audit(c).curvatures.ravel(), coefficients, 1e-5), atol=2e-3)
    size, _, slope = family.surface(coefficients).along(audited_mixes(X, 8))(np.exp(rays.index)[None])
    assert_allclose(-least.reshape(len(size), -1), np.gradient(np.log(slope), rays.index, axis=1)[:, 1:-1], atol=0.1)


def test_a_power_mean_solves_its_equation():
    family, coefficients = member("mean")
    isoquants = family.surface(coefficients).isoquants
    blend = isoquants.blend

    def level(shapes):
        def excess(t):
            needs = np.exp(blend.middle + blend.curves.at(np.array([t]))[0][:, 0])
            return np.exp(blend.log_weights) @ (needs / shapes) ** blend.sharpness - 1

        return brentq(excess, -30, 30, xtol=1e-13)

    for x, z in zip(X[:5], isoquants.index(X[:5]), strict=True):
        assert level(np.array([shape.value(x[None])[0] for shape in isoquants.shapes])) == pytest.approx(level(z))


@given(st.sampled_from(list(KINDS)), st.integers(0, 10_000), st.sampled_from([1.0, 6.0]))
def test_every_member_is_monotone_with_convex_isoquants(kind, seed, spread):
    family, coefficients = member(kind, seed, spread)
    found = audit(family.surface(coefficients), X)
    assert found["monotone"] < 1e-7 and found["convex_isoquants"] < 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_the_two_steps_and_the_polish_solve_the_joint_program(seed):
    rng = np.random.default_rng(seed)
    root, none = rng.normal(size=(12, 7)), np.zeros(0, int)
    program = Program(root.T @ root, 5 * rng.normal(size=7), np.eye(7), np.full(7, -0.3), 3, none, np.zeros(0))
    best = minimize(lambda move: -program.gain(move), np.zeros(7), bounds=[(-0.3, None)] * 7, tol=1e-13)
    assert program.gain(best_move(program, Solver())) == pytest.approx(-best.fun, abs=1e-3)
    curvatures = best_move(replace(program, crossing=np.arange(3, 7), curvatures=np.zeros(4)), Solver())[3:]
    assert not np.any(np.maximum.accumulate(curvatures < -1e-8) & (curvatures > 1e-8))


def fitted(truth, inputs, rows, sd, **options):
    rng = np.random.default_rng(0)
    x = technologies.skewed_inputs(rows, inputs, rng)
    return axprod.ProductionModel(truth(x) * np.exp(sd * rng.normal(size=rows)), x, **options).fit(), x


@pytest.mark.parametrize("name", ["three stages", "two lines", "moving shares"])
def test_with_little_noise_it_reaches_technologies_beyond_two_shapes(name):
    truth, inputs = technologies.BEYOND[name]
    result, x = fitted(truth, inputs, 1500, 0.003)
    errors = result.elasticities().to_numpy()[:, :-1] - technologies.elasticities(truth, x)
    assert np.sqrt(np.mean(errors**2)) < 0.005 and "kept" not in str(result.summary())
    assert_axioms(result, x)
    result.save("fit.axprod")
    assert axprod.load("fit.axprod").predict(x).equals(result.predict(x))
    assert result.bootstrap(19, seed=0).conf_int("scale_elasticity", x[:50]).se.between(1e-4, 0.05).all()


def test_it_grows_with_firms_and_not_with_copies_of_their_rows():
    rng = np.random.default_rng(0)
    x = technologies.skewed_inputs(100, 2, rng)
    y, firm = technologies.three_stages(x) * np.exp(0.2 * rng.normal(size=100)), np.repeat(np.arange(100), 20)
    once = axprod.ProductionModel(y, x).fit().history
    grouped, ungrouped = (axprod.ProductionModel(y[firm], x[firm], groups=g).fit().history for g in (firm, None))
    assert "grow" not in set(grouped.stage) and grouped.df.iloc[-1] == pytest.approx(once.df.iloc[-1], abs=2)
    assert ungrouped.df.iloc[-1] > grouped.df.iloc[-1] + 5


def test_the_cardboard_peak_with_little_noise():
    assert_allclose(technologies.cardboard_peaks(0.005, np.random.default_rng(0)), 1, rtol=0.15)


def test_near_constant_returns_the_s_shape_constrains_the_drift_without_removing_it():
    def truth(x):
        return technologies.solved(
            lambda y: y - x[:, 0] ** (0.7 - 0.2 * y / (1 + y)) * x[:, 1] ** (0.3 + 0.2 * y / (1 + y)), len(x)
        )

    result, x = fitted(truth, 2, 2000, 0.05)
    ends = np.array([[0.3, 0.3], [3.0, 3.0]])
    assert_allclose(result.elasticities(ends).x1, technologies.elasticities(truth, ends)[:, 0], atol=0.02)
    assert_axioms(result, x)


def test_removing_wrong_curvatures_does_not_wreck_a_good_fit():
    # In this sample the free fit breaks the axiom by much, on the smallest firms' rays.
    assert reach.one_sample("two lines", 20_000, 0.01, 24)[0]["error"] < 0.005


@pytest.mark.parametrize("number", [0, 8])
def test_concave_rays_keep_their_change_of_shape(number):
    # Lopsided rays turn convex unless the logistic blend draws in its limits. Otherwise errors are 0.03 and 0.04.
    rng = common.generator("inefficiency", "no firm effects, permanent", 600, number)
    data = frontiers.sample(600, rng, scale=0, years=5)
    result = axprod.prodfun("y ~ L + K", data, groups="firm", loss="log").fit()
    assert np.log(result.predict() / data.frontier).std() < 0.015
