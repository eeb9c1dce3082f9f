"""What the answers need to know of an estimator. They read this, and never ask which one it was."""

from __future__ import annotations

from dataclasses import dataclass

from .settings import Frontier, Settings


@dataclass(frozen=True)
class Traits:
    # The surface obeys the axioms, and has isoquants and rays. Otherwise it is a polynomial in logs.
    axioms: bool
    # The fit is the one that its intervals are built on. If it is rougher, the distance is part of its error.
    smooth: bool
    # The isoquants are polygons, so substitution is measured over an arc.
    corners: bool
    # The coefficients of parametric isoquants have standard errors without a bootstrap.
    isoquant_errors: bool
    # Only rows with a logarithm of everything shape the fit.
    needs_logs: bool
    # It is a regression, whose predictions are of mean output and whose level a Cobb-Douglas regression shares.
    regression: bool
    # What it predicts, in a word or two, if that is not mean output.
    target: str
    # The fit rests on pairs of consecutive periods and a law of motion, which leaves its intercept unknown.
    dynamic: bool
    # A first stage tells the noise in output from productivity.
    separates_noise: bool
    # Part of a firm's productivity never reverts to the mean.
    permanent: bool
    # The names of the columns in the law of motion.
    drivers: tuple[str, ...]
    # What it explains is cost, of which less is better.
    cost: bool
    several_outputs: bool
    # What it is called in a message, and what its draws are.
    name: str
    draws: str


def traits_of(settings: Settings) -> Traits:
    correction = settings.correction
    paper = settings.method != "auto"
    target = "frontier" if settings.frontier else f"{settings.quantile:g} quantile" if settings.quantile else ""
    resampled = correction is not None or (target and settings.benchmark is not None)
    return Traits(
        axioms=settings.benchmark is None,
        smooth=not paper and settings.ray_estimator == "spline",
        corners=paper and settings.isoquants == "convex",
        isoquant_errors=not paper,
        needs_logs=correction is not None or settings.benchmark is not None,
        regression=correction is None and not target,
        target=target,
        dynamic=correction is not None,
        separates_noise=correction is not None and correction.has_first_stage,
        permanent=correction is not None and correction.permanent,
        drivers=() if correction is None else correction.drivers,
        cost=settings.cost,
        several_outputs=settings.sides is not None and not settings.cost,
        name=str(settings.benchmark or f"method={settings.method!r}"),
        draws="resampling" if resampled else "wild bootstrap",
    )


def as_frontier(settings: Settings) -> Settings:
    """Those of a stochastic frontier under the same restrictions. For the paper's algorithms it is the default's."""
    return Settings(
        isoquants=settings.isoquants,
        homothetic=settings.homothetic if settings.method == "auto" else settings.homothetic or None,
        returns=settings.returns,
        solver=settings.solver,
        loss="log",
        benchmark=settings.benchmark,
        frontier=Frontier(),
        sides=settings.sides,
        augmenting=settings.augmenting,
    )
