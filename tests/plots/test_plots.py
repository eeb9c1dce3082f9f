"""What the plots draw is what the fit says."""

import io

import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import axprod
from tests.support import fit, panel, quietly

PAPER = fit(axprod.datasets.simulate(n=300, seed=0))
PLOTS = ["isoquants", "rays", "surface", "elasticity", "residuals", "decomposition", "trends", "spread", "productivity"]


def labels(ax):
    return " ".join(text.get_text() for text in ax.get_legend().get_texts())


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize("inputs", [1, 3, 6])
def test_every_plot_renders_odd_names(plot, inputs):
    data = panel(150, inputs).rename(columns={"y": r"_$\bad{$ & 5%"})
    result = fit(
        data, rf"Q(r'_$\bad{{$ & 5%') ~ {' + '.join(data.filter(like='x'))} + C(year)", groups="firm", time="year"
    )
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
    curve, turn, _, peak, _ = PAPER.plot_rays(point, kind="output").axes[0].lines
    assert_allclose(PAPER.predict(np.outer(curve.get_xdata(), [1, 2])), curve.get_ydata())
    assert_allclose(turn.get_xydata(), PAPER.inflection(point)[["x1", "output"]], rtol=1e-5)
    assert_allclose(peak.get_xydata(), PAPER.mpss(point)[["x1", "output"]], rtol=1e-5)


def test_rows_that_log_axes_hide_are_counted():
    data = panel()
    data.loc[:2, "x2"] = 0
    with quietly():
        ax = fit(data, loss="squares").plot_isoquants(log=True).axes[0]
    assert ax.get_xscale() == "log" and ax.get_xlabel().startswith("x1") and "297 of 300" in labels(ax)


def test_other_inputs_are_held_at_stated_values():
    ax = fit(panel(inputs=3)).plot_isoquants([20], inputs=("x3", "x1"), fixed={"x2": 12}).axes[0]
    assert "y = 20" in labels(ax) and ax.get_title("left") == "At x2 = 12" and ax.get_xlabel().startswith("x3")


def test_histograms_mark_the_groups_medians():
    result = fit(panel())
    medians = result.decompose(3).groupby("group").median().loc[2]
    assert_allclose([ax.lines[0].get_xdata()[0] for ax in result.plot_decomposition(2, 3).axes[1:]], medians)


def test_isoquants_of_skewed_firms_look_convex_and_fade_far_from_them(result, firms):
    ax = result.plot_isoquants().axes[0]
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "linear") and "Far from the firms" in labels(ax)
    shown = (ax.get_xlim()[1] >= firms.L) & (ax.get_ylim()[1] >= firms.K)
    assert shown.mean() > 0.7 and f"{shown.sum():,} of 4,316" in labels(ax)
    logs = np.log(firms[["L", "K"]].to_numpy())
    for line in ax.lines:
        x, y = line.get_data()
        assert (np.diff(np.diff(y) / np.diff(x)) > 0).all()
        assert max(np.abs(logs - np.log(end)).max(axis=1).min() for end in line.get_xydata()[[0, -1]]) < 0.3


def test_average_product_peaks_inside_the_interval_drawn_for_it():
    point = {"x1": 1, "x2": 2}
    curve, _, _, peak, _, bar, *_ = PAPER.plot_rays(point).axes[0].lines
    size, product = curve.get_data()
    assert_allclose(PAPER.predict(np.outer(size, [1, 2])) / size, product)
    assert_allclose(bar.get_xdata(), PAPER.conf_int("mpss", point).loc[(0, "x1"), ["lower", "upper"]])
    assert bar.get_xdata()[0] < size[product.argmax()] < bar.get_xdata()[1]
    assert peak.get_ydata()[0] == pytest.approx(product.max(), rel=1e-3)


def test_a_peak_that_is_not_determined_is_not_marked():
    data = panel().assign(y=lambda d: np.sqrt(d.x1 * d.x2) * np.random.default_rng(0).lognormal(0, 0.2, len(d)))
    ax = fit(data).plot_rays().axes[0]
    assert "Most productive scale" not in labels(ax) and "interval, most productive scale" in labels(ax)
    assert not any(len(line.get_xdata()) for line in ax.lines if line.get_marker() == "D")
    assert {"<", ">"} & {line.get_marker() for line in ax.lines}


def test_trends_show_planted_productivity_growth():
    data = panel(1000, sd=0.02)
    axes = {
        ax.get_title(): ax for ax in fit(data, "y ~ x1 + x2 + C(year)", groups="firm", time="year").plot_trends().axes
    }
    for line in axes["Productivity"].lines[1:]:
        assert_allclose(line.get_ydata(), 100 * np.expm1(0.05 * np.arange(5)), atol=2)


def test_distributions_state_their_figures(result):
    averages = [ax.lines[0].get_xdata()[0] for ax in result.plot_spread().axes]
    assert_allclose(averages, result.elasticities().mean())
    ax = result.plot_productivity().axes[0]
    assert f"{axprod.panel.dispersion(result.tfp()).ratio.iloc[0]:.2f}" in labels(ax)
    sizes, density = ax.lines[0].get_data()
    assert density.sum() * np.log(sizes[1] / sizes[0]) == pytest.approx(1, abs=0.01)


def test_an_overlay_draws_each_fits_elasticities(result, firms):
    plain = axprod.parametric("va ~ L + K", firms).fit()
    labour, capital, scale = axprod.compare({"_a$": result, "b": plain}).plot().axes
    assert_allclose(labour.lines[1].get_ydata(), plain.params["L"])
    assert_allclose(scale.lines[1].get_ydata(), labour.lines[0].get_ydata() + capital.lines[0].get_ydata())
    assert len(scale.collections) == 2


def test_a_notebook_shows_each_plot_once_and_a_result_as_its_summary():
    start = "import axprod; r = axprod.prodfun('y ~ x1 + x2', axprod.datasets.simulate(n=100)).fit()"
    cells = [f"%matplotlib inline\n{start}\nr", "r.plot_residuals()", "f = r.plot_residuals()", "f"]
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    summary, *plots = nbclient.execute(book).cells
    assert "Average elasticities" in summary.outputs[-1].data["text/html"]
    assert [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in plots] == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "first"), [("result", "Isoquants"), ("frontier", "Technical efficiency"), ("costs", "Average and")]
)
def test_the_overview_suits_the_model_and_its_legends_stay_apart(name, first, request):
    figure = request.getfixturevalue(name).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].texts[-1].get_text().startswith(first)
    boxes = [ax.get_legend().get_window_extent() for ax in figure.axes]
    assert all(box.count_overlaps(boxes) == 1 and figure.bbox.containsx(box.x1) and box.x0 >= 0 for box in boxes)


def test_every_isoquant_holds_the_third_input_at_one_level():
    result = fit(panel(inputs=3))
    ax = result.plot_isoquants().axes[0]
    held = float(ax.get_title("left").split("=")[1])
    assert len(ax.lines) == 5
    for line in ax.lines:
        outputs = result.predict({"x1": line.get_xdata(), "x2": line.get_ydata(), "x3": held})
        np.testing.assert_allclose(outputs, float(line.get_label().split("=")[1]), rtol=1e-3)


def test_entry_does_not_move_the_trends():
    data = panel(400)
    sizes = data.groupby("firm").x1.transform("first")
    data = data.assign(x1=sizes * 1.1 ** (data.year - data.year.min()))
    data = data[(data.year > data.year.min() + 1) | (data.firm % 2 == 0)]
    with quietly():
        ax = fit(data, groups="firm", time="year").plot_trends().axes[0]
    for line in ax.lines[1:]:
        np.testing.assert_allclose(line.get_ydata(), 100 * (1.1 ** np.arange(data.year.nunique()) - 1), atol=1e-8)


def test_a_frontier_ranks_its_scores_and_has_residuals_in_logs(frontier, farms):
    scores = frontier.plot_efficiency().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(scores, frontier.efficiency().sort_values(ascending=False))
    drawn = frontier.plot_residuals().axes[0].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(drawn), np.sort(np.log(farms.rice / frontier.fittedvalues)))
