"""What the plots draw is what the fit says."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel

PAPER = fit(axprod.datasets.simulate(n=300, seed=0))
PLOTS = ["isoquants", "rays", "surface", "elasticity", "residuals", "decomposition", "trends"]


def labels(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("inputs", [1, 3, 6])
def test_every_plot_renders_odd_names(plot, inputs):
    data = panel(150, inputs).rename(columns={"y": r"_$\bad{$ & 5%"})
    result = fit(data, rf"Q(r'_$\bad{{$ & 5%') ~ {' + '.join(data.filter(like='x'))} + C(year)", time="year")
    if inputs == 1 and plot in ("isoquants", "surface"):
        with pytest.raises(axprod.InputError, match="two inputs"):
            getattr(result, f"plot_{plot}")()
        return
    image = io.BytesIO()
    getattr(result, f"plot_{plot}")().savefig(image, format="png", dpi=30)
    assert image.getvalue().startswith(b"\x89PNG")


def test_isoquants_yield_their_levels_inside_their_bands():
    ax = Figure().add_subplot()
    assert PAPER.plot_isoquants([3, 9], bootstrap=PAPER.bootstrap(19, seed=0), ax=ax) is ax.figure
    for level, line, band in zip([3, 9], ax.lines, ax.patches, strict=True):
        assert_allclose(PAPER.predict(line.get_xydata()), level)
        inner, outer = np.array_split(PAPER.predict(band.get_xy()[:-1]).to_numpy(), 2)
        assert inner.max() < level < outer.min()


def test_rays_mark_the_inflection_and_the_most_productive_scale():
    point = {"x1": 1, "x2": 2}
    curve, turn, _, peak, _ = PAPER.plot_rays(point).axes[0].lines
    assert_allclose(PAPER.predict(np.outer(curve.get_xdata(), [1, 2])), curve.get_ydata())
    assert_allclose(turn.get_xydata(), PAPER.inflection(point)[["x1", "output"]], rtol=1e-5)
    assert_allclose(peak.get_xydata(), PAPER.mpss(point)[["x1", "output"]], rtol=1e-5)


def test_skewed_data_get_log_axes_and_hidden_rows_are_counted():
    data = panel()
    data.loc[:2, "x2"] = 0
    with pytest.warns(axprod.DataWarning, match="3 rows decide"):
        ax = fit(data).plot_isoquants().axes[0]
    assert ax.get_xscale() == "log" and ax.get_xlabel().startswith("x1") and "297 of 300" in labels(ax)
    assert PAPER.plot_isoquants().axes[0].get_xscale() == "linear"


def test_other_inputs_are_held_at_stated_values():
    ax = fit(panel(inputs=3)).plot_isoquants([20], inputs=("x3", "x1"), fixed={"x2": 12}).axes[0]
    assert "y = 20 at x2 = 12" in labels(ax) and ax.get_xlabel().startswith("x3")


def test_histograms_mark_the_groups_medians():
    result = fit(panel())
    medians = result.decompose(3).groupby("group").median().loc[2]
    assert_allclose([ax.lines[0].get_xdata()[0] for ax in result.plot_decomposition(2, 3).axes[1:]], medians)
