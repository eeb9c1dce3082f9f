"""One figure with the panels that suit a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._errors import UnavailableError
from .._surface.kinds import Cost
from . import canvas
from .outline import Outline, unmarked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _panels(result: Any) -> dict[str, str]:
    """The methods that draw them, and their titles, from the most telling on."""
    fit = Outline(result)
    wanted = [
        ("plot_efficiency", fit.kind.efficiency, fit.target == "frontier" and fit.has_rows),
        ("plot_bounds", "Bounds from expenditures", fit.bounded and fit.has_intervals),
        ("plot_costs", "Average and marginal cost", isinstance(fit.kind, Cost)),
        ("plot_transformation", "Transformation curves", fit.axioms and fit.several_outputs),
        ("plot_isoquants", "Isoquants", fit.axioms and len(fit.input_names) > 1),
        ("plot_rays", "Average product along rays", fit.axioms and fit.input_names and fit.target != "frontier"),
        ("plot_elasticity", fit.kind.returns, fit.axioms or isinstance(fit.kind, Cost)),
        ("plot_residuals", "Residuals", fit.has_rows and not fit.corrected),
        ("plot_productivity", "Productivity", fit.has_rows and fit.target != "frontier"),
        ("plot_residuals", "Residuals", fit.has_rows),
    ]
    return dict(list({name: title for name, title, suits in wanted if suits}.items())[:4])


@canvas.marks_weak_fits
def plot_overview(result: Any, fig: Any) -> Figure:
    if not (panels := _panels(result)):
        raise UnavailableError("The plots of a parametric fit need its rows, but it was saved without them.")
    columns = 2 if len(panels) == 4 else len(panels)
    fig = canvas.new_figure(fig, 5.6 * columns, 5.0 * len(panels) / columns)
    for number, (name, title) in enumerate(panels.items(), 1):
        ax = fig.add_subplot(len(panels) // columns, columns, number)
        getattr(unmarked(result), name)(ax=ax)
        # The axes' own note is their title on the left, so this goes above it.
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "xytext": (0, 20)}
        ax.annotate(title, (0, 1), fontweight="bold", **place)
    return getattr(fig, "figure", fig)
