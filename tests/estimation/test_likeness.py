"""Firms whose records nearly repeat one another count as one when the fit is tuned."""

import numpy as np
import pandas as pd
import pytest

import axprod
from axprod._estimation.likeness import Chequerboard
from benchmarks.technologies import skewed_inputs


@pytest.mark.parametrize("inputs", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_independent_firms_have_no_effect_whatever_the_misfit_or_the_tails(inputs, seed):
    rng = np.random.default_rng(seed)
    firm = np.arange(30_000) // 5
    x = skewed_inputs(6000, inputs, rng)[firm] * rng.lognormal(0, 0.02, (30_000, inputs))
    scores = rng.standard_t(2, 6000)[firm] + 0.5 * np.sin(np.log(x).sum(axis=1))
    assert Chequerboard.of(x, firm).design_effect(scores) == 1


@pytest.mark.parametrize("copies", [3, 8])
def test_exact_copies_count_once_unless_they_are_one_firm_already(copies):
    rng = np.random.default_rng(0)
    original = np.tile(np.arange(5000), copies)
    x, scores = skewed_inputs(5000, 2, rng)[original], rng.normal(size=5000)[original]
    assert 0.6 * copies < Chequerboard.of(x, np.arange(len(x))).design_effect(scores) < copies
    assert Chequerboard.of(x, original).design_effect(scores) == 1


def test_copies_of_a_panel_are_fitted_about_as_well_as_the_panel(monkeypatch):
    rng = np.random.default_rng(0)
    x = skewed_inputs(400, 2, rng)
    one = pd.DataFrame({"y": np.sqrt(x.prod(axis=1)) * rng.lognormal(0, 0.3, 400), "L": x[:, 0], "K": x[:, 1]})
    many = pd.concat([one] * 30, ignore_index=True) * rng.lognormal(0, 0.005, (12_000, 3))

    def error(data):
        elasticities = axprod.prodfun("y ~ L + K", data, homothetic=True).fit().elasticities(one)[["L", "K"]]
        return np.sqrt(np.mean((elasticities.to_numpy() - 0.5) ** 2))

    alone, steadied = error(one), error(many)
    monkeypatch.setattr("axprod._estimation.noise.FEW_ROWS", np.inf)
    assert steadied < 2 * alone and steadied < error(many) / 2


def test_misfit_does_not_pass_for_copies_among_very_many_rows():
    rng = np.random.default_rng(0)
    angle, radius = rng.uniform(0.05, 1.5, 600_000), rng.uniform(0.05, 2.5, 600_000)
    x = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    assert Chequerboard.of(x, None).design_effect(0.6 * np.sin(3 * radius) + rng.normal(size=len(x))) == 1
