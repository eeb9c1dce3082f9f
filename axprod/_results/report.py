"""One self-contained HTML page: the summary, further tables, any tests, and the plots as embedded images."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from html import escape
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from .._errors import DataWarning, InputError, holding_warnings, warn
from .._io.tables import Table, decimals, figure, render
from .._limits import FIRMS_IN_A_FIGURE
from .._plots.outline import Outline, for_a_report
from .._surface.kinds import PRODUCTION, Cost
from ..panel import melitz_polanec, olley_pakes
from .bootstrap import BootstrapResults
from .shape_test import ShapeTestResults
from .summary import summarize

Noted = tuple[Table, list[str]]

_NO_FONT = (
    "No installed font has all the letters of the names, so plots show boxes in their place. Install one, such as "
    "Noto Sans CJK, or rename the columns."
)
_DPI = 130
_FIRMS_AT_AN_END = 1000
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.25rem; margin-top: 2.5rem; }
section { overflow-x: auto; } @media screen { section.long { max-height: 30rem; overflow-y: auto; } }
table { border-collapse: collapse; width: 100%; margin: 1.5rem 0; font-variant-numeric: tabular-nums;
        border-top: 2px solid; border-bottom: 2px solid; }
caption { font-weight: 600; text-align: left; padding-bottom: .3rem; }
th { border-bottom: 1px solid; } th, td { padding: .15rem .6rem; }
@media (max-width: 36rem) { table { font-size: .75rem; } th, td { padding: .1rem .25rem; } }
figure { display: inline-block; vertical-align: top; margin: 1rem 0; width: min(100%, 29rem); break-inside: avoid; }
figure.wide { width: 100%; } img { width: 100%; }
figcaption, footer, section p { font-size: .875rem; color: #444; } figcaption { padding: 0 1rem; }
footer { margin-top: 2rem; }
"""


def further_tables(result: Any, tests: list[ShapeTestResults]) -> Iterator[Noted]:
    """What is said in making a table goes below it."""
    if tests:
        rows = [[t.null_hypothesis, f"{t.statistic:.2f}", f"{t.pvalue:.3f}", str(t.reps), str(t.failed)] for t in tests]
        yield Table("Tests", ["Null hypothesis", "Statistic", "P-value", "Draws", "Failed"], rows, "lrrrr"), []
    # Productivity is a residual from the mean. From a frontier or a quantile, it would only repeat efficiency.
    for make in (_substitution,) if Outline(result).target else (_substitution, _efficiency, _aggregate):
        try:
            with holding_warnings() as said:
                found = make(result)
        except InputError:
            continue
        if found is not None:
            yield found[0], found[1] + list(dict.fromkeys(f"Warning: {message}" for message, _ in said))


def _substitution(result: Any) -> Noted | None:
    median = Outline(result).median_firm
    names = Outline(result).input_names
    rows = []
    for pair in islice(combinations(names, 2), 10):
        found = result.conf_int("substitution", median, inputs=pair).iloc[0]
        values = ("over 100" if value > 100 else decimals(value, 2) for value in found[["estimate", "lower", "upper"]])
        rows.append([" and ".join(pair), *values])
    table = Table("Elasticity of substitution at the median firm", ["", "estimate", "[0.025", "0.975]"], rows, "lrrr")
    return (
        (table, ["It is 1 for a Cobb-Douglas, and 0 for inputs that are used in fixed proportions."]) if rows else None
    )


def _efficiency(result: Any) -> Noted | None:
    """Only if the residuals clearly show inefficiency. A frontier's summary has it already."""
    if result.test_inefficiency().pvalue > 0.05:
        return None
    with holding_warnings() as said:
        found = result.efficiency().attrs
    labels = {"mean": "Mean efficiency", "scale": "Scale of inefficiency"}
    rows = [[label, decimals(found[key]), decimals(found[f"{key}_se"])] for key, label in labels.items()]
    notes = [
        "These come from a stochastic frontier of the same model.",
        *(f"Warning: {message}" for message, _ in said),
    ]
    return Table(Outline(result).kind.efficiency, ["", "estimate", "std err"], rows, "lrr"), notes


def _aggregate(result: Any) -> Noted | None:
    data = Outline(result).rows
    if data.time is None or not 2 <= data.time.nunique() <= 60:
        return None
    tfp = result.tfp().to_numpy()
    columns = {"tfp": np.log(np.where(tfp > 0, tfp, np.nan)), "size": np.maximum(data.y, 0) * data.weights}
    rows = pd.DataFrame(columns | {"year": data.time, "firm": data.groups})
    table = olley_pakes(rows, "tfp", "size")
    note = (
        f"Log productivity, with the effects of the period, weighted by {Outline(result).explained}. It is the mean "
        "plus the covariance of size and productivity (Olley and Pakes)."
    )
    if data.groups is not None and not rows.duplicated(["firm", "year"]).any():
        table = table.join(melitz_polanec(rows, "tfp", "size")[["survivors", "entrants", "exiters"]])
        note += " Its change is the sum of the last three (Melitz and Polanec)."
    if (firms := Outline(result).private) is not None:
        table = _of_several_firms(table, rows.assign(firm=firms))
        note += f" Figures that rest on fewer than {FIRMS_IN_A_FIGURE} firms are left out."
    cells = [[str(period), *("" if np.isnan(v) else decimals(v) for v in row)] for period, row in table.iterrows()]
    return Table("Aggregate productivity", ["", *table], cells, "l" + "r" * table.shape[1]), [note]


def _of_several_firms(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the periods that have few firms, and without the parts of a change in which few enter or leave."""
    present = rows.dropna().groupby("year", observed=True).firm.agg(set).reindex(table.index)
    # A period whose label is not among the rows' cannot be checked, and so is left out.
    present = [firms if isinstance(firms, set) else set() for firms in present]
    table = table.copy()
    for row, (earlier, later) in enumerate(zip([set[int](), *present], present, strict=False)):
        if any(0 < len(firms) < FIRMS_IN_A_FIGURE for firms in (later - earlier, earlier - later, earlier & later)):
            table.iloc[row, table.columns.isin(["survivors", "entrants", "exiters"])] = np.nan
    return table[[len(firms) >= FIRMS_IN_A_FIGURE for firms in present]]


def _figure(caption: str, draw: Callable[[Any], Any], wide: bool = False, height: float = 5.4) -> str:
    # A bare Figure needs no display and leaves nothing behind in pyplot.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = Figure((9.6, height) if wide else (6.0, 5.2), dpi=_DPI, layout="constrained")
    printer = FigureCanvasAgg(canvas)
    image = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        # matplotlib would say this for every letter of every plot.
        warnings.filterwarnings("always", "Glyph .* missing from")
        try:
            draw(canvas)
        except InputError as error:
            return f"<p>Not drawn: {escape(caption)} {escape(str(error))}</p>"
        # savefig would draw it all once more, only to lay it out.
        printer.print_png(image, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    for item in caught:
        warn(_NO_FONT if str(item.message).startswith("Glyph") else str(item.message), DataWarning)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure class="{"wide" if wide else "half"}"><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _of_production(result: Any, draws: BootstrapResults | None) -> Iterator[str]:
    several = Outline(result).several_outputs
    single = result.at_mix() if several else result
    if Outline(result).bounded:
        yield _figure("The bounds that expenditures give.", lambda fig: result.plot_bounds(ax=fig.add_subplot()))
    if several:
        yield _figure(
            "Transformation curves: the outputs that the same inputs can make.",
            lambda fig: result.plot_transformation(ax=fig.add_subplot()),
        )
    if len(result.exog_names) > 1:
        yield _figure(
            "Isoquants: the inputs that yield one output.",
            lambda fig: single.plot_isoquants(bootstrap=None if several else draws, ax=fig.add_subplot()),
        )
        yield _figure("The production function.", lambda fig: single.plot_surface(ax=fig.add_subplot(projection="3d")))
    yield _figure(
        "Average product as all inputs grow in proportion. Its peak is the most productive scale.",
        lambda fig: result.plot_rays(bootstrap=draws, ax=fig.add_subplot()),
    )


def _figures(result: Any, draws: BootstrapResults | None) -> Iterator[str]:
    fit = Outline(result)
    if isinstance(fit.kind, Cost):
        yield _figure(
            "Costs as all outputs grow in proportion. Average cost is least at the minimum efficient scale.",
            lambda fig: result.plot_costs(bootstrap=draws, ax=fig.add_subplot()),
        )
    else:
        yield from _of_production(result, draws)
    yield _figure(
        "Returns to scale increase above one and decrease below it.",
        lambda fig: result.plot_elasticity(bootstrap=draws, ax=fig.add_subplot()),
    )
    if fit.has_rows:
        caption = f"Residuals from the {fit.target}." if fit.target else "Residuals should average zero at every size."
        yield _figure(caption, lambda fig: result.plot_residuals(ax=fig.add_subplot()))
        if not fit.target:
            yield _figure("The spread of productivity.", lambda fig: result.plot_productivity(ax=fig.add_subplot()))
        yield _figure(
            "How elasticities differ across the rows.",
            lambda fig: result.plot_spread(fig=fig),
            True,
            1 + 2.6 * (len(fit.names) // 3 + 1),
        )
    if fit.has_rows and fit.kind == PRODUCTION and not fit.target:
        yield _figure(
            "Productivity against a constant-returns Cobb-Douglas, and its parts, in the commonest group of firms.",
            lambda fig: result.plot_decomposition(fig=fig),
            wide=True,
        )
        if fit.rows.time is not None:
            yield _figure("Trends by quartile of output.", lambda fig: result.plot_trends(fig=fig), wide=True)


def _of_efficiency(result: Any) -> Iterator[str]:
    """What a frontier's report opens with. The table names firms, so it needs ``observations=True``."""
    fit = Outline(result)
    yield f"<h2>{fit.kind.efficiency}</h2>"
    yield _figure("The scores, from the highest.", lambda fig: result.plot_efficiency(ax=fig.add_subplot()), True, 4.2)
    if fit.private is None:
        rows, labels = fit.firm_rows()
        scores = result.efficiency(0.05).iloc[rows].reset_index(drop=True)
        targets = result.targets().to_numpy().reshape(len(fit.rows.y), -1, 4)[rows, 0]
        ranks = scores.estimate.rank(ascending=False, method="min").dropna().sort_values(kind="stable")
        ends = (
            ranks if len(ranks) <= 2 * _FIRMS_AT_AN_END else ranks.iloc[np.r_[:_FIRMS_AT_AN_END, -_FIRMS_AT_AN_END:0]]
        )
        cells = [
            [
                labels[k],
                f"{rank:.0f}",
                *map(decimals, scores.loc[k, ["estimate", "lower", "upper"]]),
                *map(figure, targets[k, :2]),
            ]
            for k, rank in ends.items()
        ]
        header = ["Firm", "Rank", "Score", "[0.025", "0.975]", f"Observed {fit.first}", "Target"]
        notes = ["Each firm is shown in its latest period."] * (len(rows) < len(fit.rows.y))
        notes += [f"Only the first and last {_FIRMS_AT_AN_END:,} are listed. See targets()."] * (len(ends) < len(ranks))
        table = render([Table("Each firm's score and target", header, cells, "lrrrrrr")], notes)
        yield f'<section class="long">{table.as_html()}</section>'
    yield "<h2>The frontier</h2>"


def report_page(
    result: Any, draws: BootstrapResults | None, tests: list[ShapeTestResults], title: str | None, observations: bool
) -> str:
    result = for_a_report(result, observations)
    title = escape(Outline(result).formula if title is None else str(title))
    further = [
        f"<section>{render([table], notes).as_html()}</section>" for table, notes in further_tables(result, tests)
    ]
    with holding_warnings() as said:
        lead = list(_of_efficiency(result)) if Outline(result).target == "frontier" and Outline(result).has_rows else []
        figures = list(_figures(result, draws))
    # Several plots may have the same thing to say.
    for message, category in dict.fromkeys(said):
        warn(message, category)
    corrected = Outline(result).corrected
    inputs = "Selective exit and unobserved prices are not corrected" if corrected else "Inputs are taken as exogenous"
    inputs = "Outputs and prices are taken as exogenous" if isinstance(Outline(result).kind, Cost) else inputs
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1>",
        *lead,
        f"<section>{summarize(result, draws, 0.05, observations, True).as_html()}</section>",
        *further,
        "<h2>Plots</h2>",
        *figures,
        f"<footer>Made with axprod {__version__}. {inputs}.</footer></body></html>\n",
    ]
    return "\n".join(parts)
