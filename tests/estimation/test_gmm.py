"""The GMM core against brute force, with a block of moments and a term of the law that it has never seen."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from axprod._estimation.gmm.diagnostics import hansen
from axprod._estimation.gmm.first_stage import by_proxy, without_first_stage
from axprod._estimation.gmm.law_of_motion import LawOfMotion
from axprod._estimation.gmm.moments import Levels
from axprod._estimation.gmm.panel import Panel
from axprod._estimation.gmm.system import System, Weight, solve
from axprod._estimation.sample import Sample

FIRMS, YEARS = 200, 5


def synthetic(weights=None):
    rng = np.random.default_rng(0)
    states = rng.normal(size=(3, FIRMS, YEARS))
    for year in range(1, YEARS):
        states[:, :, year] += np.array([[0.5], [0.9], [0.2]]) * states[:, :, year - 1]
    omega, labour, capital = states.reshape(3, -1)
    x = np.column_stack([labour + 0.3 * omega, capital])
    y = x @ [0.6, 0.3] + 0.3 * omega + 0.05 * rng.normal(size=len(x))
    firm, year = np.divmod(np.arange(len(x)), YEARS)
    weights = rng.uniform(0.5, 1.5, len(x)) * (1 if weights is None else weights[firm])
    proxy = np.exp(omega + capital)
    return Panel.of(Sample(np.exp(x), np.exp(y), weights, x[:, :0], firm, periods=year, proxy=proxy))


class Differences(Levels):
    """E[Z (ξ_t - ξ_t-1)] = 0, which is Levels with the instruments D'wZ / w."""

    @classmethod
    def of(cls, law, z):
        panel = law.panel
        later = np.flatnonzero(panel.earlier >= 0)
        weighted = np.zeros_like(z)
        weighted[later] += z[later] * panel.weights[later, None]
        weighted[later - 1] -= z[later] * panel.weights[later, None]
        return cls(panel, weighted / panel.weights[:, None])


def stacked(panel, noisy, further=()):
    law = LawOfMotion.of(panel, 1 if noisy else 2, further)
    z = np.hstack([panel.x[panel.before], panel.x[panel.now, 1:]])
    blocks = Levels(panel, law.intercepts.residuals(z)), Differences.of(law, panel.x[panel.earlier])
    root = np.random.default_rng(1).normal(size=(5, 5)) / 10 + np.eye(5)
    return System(law, blocks, Weight(root), noisy), z


def wave(lagged):
    return np.sin(lagged)[:, None], np.cos(lagged)[:, None]


def moments_of(panel, z, innovation):
    later = np.flatnonzero(panel.earlier >= 0)
    change = (panel.weights * (innovation - np.roll(innovation, 1)))[later]
    return np.append(panel.weights * innovation @ z, change @ panel.x[panel.earlier[later]])


def test_stacked_moments_with_a_further_term_are_those_of_the_textbook():
    panel = synthetic()
    system, z = stacked(panel, False, (wave,))
    omega = panel.y - panel.x @ [0.5, 0.4]
    lagged, root = omega[panel.before], np.sqrt(panel.weights)
    terms = np.column_stack([lagged**0, lagged, lagged**2, np.sin(lagged)])
    innovation = omega[panel.now] - terms @ np.linalg.lstsq(terms * root[:, None], omega[panel.now] * root, None)[0]
    assert_allclose(system.at(omega).values, moments_of(panel, z, innovation), atol=1e-7)


def test_the_jacobian_is_the_derivative_with_the_law_fitted_again():
    panel = synthetic()
    system = stacked(panel, False, (wave,))[0]
    omega = panel.y - panel.x @ [0.5, 0.4]
    changes = [system.at(omega + 1e-5 * x).values - system.at(omega - 1e-5 * x).values for x in panel.x.T]
    assert_allclose(system.at(omega).jacobian(panel.x), np.transpose(changes) / 2e-5, rtol=1e-5, atol=1e-4)


def test_own_products_are_the_slopes_of_each_firms_moments_times_its_weights():
    panel = synthetic()
    system = stacked(panel, False)[0]
    productivity = panel.y - panel.x @ [0.6, 0.3]
    at = system.at(productivity)
    weighted = np.random.default_rng(2).normal(size=(FIRMS, len(at.values)))

    def total(move):
        innovation = system.at(productivity + move).law.innovation
        return np.sum(weighted * panel.by_firm(panel.weights * innovation, at.net_instruments, panel.now))

    slopes = [(total(1e-6 * column) - total(-1e-6 * column)) / 2e-6 for column in panel.x.T]
    assert_allclose(at.own_products(weighted, panel.x), slopes, rtol=1e-5)


def test_with_noisy_productivity_the_law_minimises_the_same_weighted_objective():
    panel = synthetic()
    system, z = stacked(panel, True)

    def objective(values):
        omega = panel.y - panel.x @ values[:2]
        innovation = omega[panel.now] - values[2] * omega[panel.before]
        innovation -= np.average(innovation, weights=panel.weights)
        return np.sum((moments_of(panel, z, innovation) @ system.weight.root) ** 2)

    brute = minimize(objective, [0.6, 0.3, 0.5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    found, moments = solve(system, panel.y, panel.x, np.array([0.6, 0.3]))
    assert_allclose([*found, moments.persistence], brute.x, atol=1e-4)


def test_contributions_give_the_error_that_refitting_both_stages_without_each_firm_gives():
    def fitted(weights=None):
        panel = synthetic(weights)
        first = by_proxy(panel, 2)
        z = np.column_stack([panel.x[panel.before, 0], panel.x[panel.now, 1]])
        system = System.in_levels(LawOfMotion.of(panel, 1), z, noisy=False)
        return *solve(system, panel.y - first.noise, panel.x, np.array([0.6, 0.3])), first, panel

    found, moments, first, panel = fitted()
    influence = moments.contributions(first) @ np.linalg.inv(moments.jacobian(panel.x)).T
    refits = [(found - fitted(1 - 0.01 * (np.arange(FIRMS) == firm))[0]) / 0.01 for firm in range(30)]
    assert_allclose(influence[:30], refits, atol=0.02 * np.abs(refits).max())


@pytest.mark.parametrize(("precision", "df"), [(0.0, 2), (1e15, 4)])
def test_hansens_degrees_of_freedom_run_from_the_spare_moments_to_all_of_them(precision, df):
    panel = synthetic()
    z = np.hstack([panel.x[panel.before], panel.x[panel.now, 1:], panel.x[panel.before] ** 2])
    system = System.in_levels(LawOfMotion.of(panel, 1), z, noisy=True)
    moments = solve(system, panel.y, panel.x, np.array([0.6, 0.3]))[1]
    first = without_first_stage(panel)
    test = hansen(moments, first, -moments.jacobian(panel.x), precision * np.eye(2), np.zeros(2))
    assert test.df == pytest.approx(df, abs=1e-6)
