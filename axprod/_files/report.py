"""One self-contained HTML page: the summary, any tests, and the plots as embedded images."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator
from html import escape
from typing import Any

from .. import __version__
from .._errors import InputError, holding_warnings, warn
from .._graphics.diagnostics import plot_residuals
from .._graphics.distributions import plot_productivity, plot_spread
from .._graphics.isoquants import plot_isoquants, plot_surface
from .._graphics.productivity import plot_decomposition, plot_trends
from .._graphics.rays import plot_costs, plot_elasticity, plot_rays
from .._graphics.transformation import plot_transformation
from .._results.bootstrap import BootstrapResults
from .._results.display import render
from .._results.shape_test import ShapeTestResults
from .._results.summary import summarize
from .._views.outline import Outline, for_a_report
from .report_tables import further_tables

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.25rem; margin-top: 2.5rem; }
section { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; margin: 1.5rem 0; font-variant-numeric: tabular-nums;
        border-top: 2px solid; border-bottom: 2px solid; }
caption { font-weight: 600; text-align: left; padding-bottom: .3rem; }
th { border-bottom: 1px solid; } th, td { padding: .15rem .6rem; } td[style*=right] { white-space: nowrap; }
@media (max-width: 36rem) { table { font-size: .75rem; } th, td { padding: .1rem .25rem; } }
figure { display: inline-block; vertical-align: top; margin: 1rem 0; width: min(100%, 29rem); break-inside: avoid; }
figure.wide { width: 100%; } img { width: 100%; }
figcaption, footer, section p { font-size: .875rem; color: #444; } figcaption { padding: 0 1rem; }
footer { margin-top: 2rem; }
"""


def _figure(caption: str, draw: Callable[[Any], Any], wide: bool = False, height: float = 5.4) -> str:
    # A bare Figure needs no display and leaves nothing behind in pyplot.
    from matplotlib.figure import Figure

    figure = Figure((9.6, height) if wide else (6.0, 5.2), layout="constrained")
    image = io.BytesIO()
    try:
        draw(figure)
    except InputError as error:
        return f"<p>Not drawn: {escape(caption)} {escape(str(error))}</p>"
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure class="{"wide" if wide else "half"}"><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _of_production(result: Any, draws: BootstrapResults | None) -> Iterator[str]:
    several = Outline(result).several_outputs
    single = result.at_mix() if several else result
    if several:
        yield _figure(
            "Transformation curves: the outputs that the same inputs can make.",
            lambda fig: plot_transformation(result, ax=fig.add_subplot()),
        )
    if len(result.exog_names) > 1:
        yield _figure(
            "Isoquants: the inputs that yield one output.",
            lambda fig: plot_isoquants(single, bootstrap=None if several else draws, ax=fig.add_subplot()),
        )
        yield _figure("The production function.", lambda fig: plot_surface(single, ax=fig.add_subplot(projection="3d")))
    yield _figure(
        "Average product as all inputs grow in proportion. Its peak is the most productive scale.",
        lambda fig: plot_rays(result, bootstrap=draws, ax=fig.add_subplot()),
    )


def _figures(result: Any, draws: BootstrapResults | None) -> Iterator[str]:
    fit = Outline(result)
    if fit.cost:
        yield _figure(
            "Costs as all outputs grow in proportion. Average cost is least at the minimum efficient scale.",
            lambda fig: plot_costs(result, bootstrap=draws, ax=fig.add_subplot()),
        )
    else:
        yield from _of_production(result, draws)
    yield _figure(
        "Returns to scale increase above one and decrease below it.",
        lambda fig: plot_elasticity(result, bootstrap=draws, ax=fig.add_subplot()),
    )
    if fit.has_rows:
        caption = f"Residuals from the {fit.target}." if fit.target else "Residuals should average zero at every size."
        yield _figure(caption, lambda fig: plot_residuals(result, ax=fig.add_subplot()))
        yield _figure("The spread of productivity.", lambda fig: plot_productivity(result, ax=fig.add_subplot()))
        yield _figure(
            "How elasticities differ across the rows.",
            lambda fig: plot_spread(result, fig=fig),
            True,
            1 + 2.6 * (len(fit.names) // 3 + 1),
        )
    if fit.has_rows and not (fit.cost or fit.several_outputs):
        yield _figure(
            "Productivity against a constant-returns Cobb-Douglas, and its parts, in the commonest group of firms.",
            lambda fig: plot_decomposition(result, fig=fig),
            wide=True,
        )
        if fit.rows.time is not None:
            yield _figure("Trends by quartile of output.", lambda fig: plot_trends(result, fig=fig), wide=True)


def report_page(
    result: Any, draws: BootstrapResults | None, tests: list[ShapeTestResults], title: str | None, observations: bool
) -> str:
    result = for_a_report(result, observations)
    title = escape(Outline(result).formula if title is None else str(title))
    further = [
        f"<section>{render([table], notes).as_html()}</section>" for table, notes in further_tables(result, tests)
    ]
    with holding_warnings() as said:
        figures = list(_figures(result, draws))
    # Several plots may have the same thing to say.
    for message, category in dict.fromkeys(said):
        warn(message, category)
    corrected = Outline(result).corrected
    inputs = "Selective exit and unobserved prices are not corrected" if corrected else "Inputs are taken as exogenous"
    inputs = "Outputs and prices are taken as exogenous" if Outline(result).cost else inputs
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1><section>{summarize(result, draws, 0.05, observations).as_html()}</section>",
        *further,
        "<h2>Plots</h2>",
        *figures,
        f"<footer>Made with axprod {__version__}. {inputs}.</footer></body></html>\n",
    ]
    return "\n".join(parts)
