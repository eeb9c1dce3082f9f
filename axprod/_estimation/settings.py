"""What an estimator is told, with names resolved to positions, and what the answers need to know of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .. import _limits
from .._errors import InputError
from .._options import number, whole
from .._spec import Benchmark, Distribution, FitOptions, Loss, ShapeOptions
from .._surface.kinds import PRODUCTION, Kind


@dataclass(frozen=True)
class Correction:
    """How simultaneity is corrected: by "proxy", "shares" or "dynamic".

    `free`, `flexible` and `mismeasured` are positions of inputs; the flexible ones are those that have shares.
    `drivers` are names. The proxy may be recorded with errors, or be an input.
    """

    kind: Literal["proxy", "shares", "dynamic"]
    free: tuple[int, ...]
    flexible: tuple[int, ...]
    markov: int
    permanent: bool = False
    mismeasured: tuple[int, ...] = ()
    mismeasured_proxy: bool = False
    exit: bool = False
    drivers: tuple[str, ...] = ()
    proxy_is_input: bool = False

    def __post_init__(self) -> None:
        whole("markov", self.markov, 1, _limits.DEGREE)
        if self.kind == "shares" and self.mismeasured:
            raise InputError(
                "shares= takes the noise from a regression on the inputs, which errors in them bias, so it cannot take "
                "mismeasured=. Use dynamic=True, with a price among the instruments= for the flexible input."
            )
        if not self.endogenous_lag:
            return
        cause = "permanent=True" if self.permanent else "mismeasured="
        cause = "dynamic=True" if self.kind == "dynamic" else cause
        hidden = "a permanent effect" if self.has_first_stage else "noise"
        remedy = "correct with proxy= or shares=" if self.kind == "dynamic" else f"leave out {cause}"
        if self.markov > 1:
            raise InputError(
                f"{cause} cannot separate {hidden} from productivity, so its law of motion must be linear. Leave out "
                f"markov=, or {remedy}."
            )
        if self.exit:
            raise InputError(
                f"exit= needs the productivity on which each firm decides to stay, which {cause} cannot separate from "
                f"{hidden}. Leave out exit=, or {remedy}."
            )

    @property
    def has_first_stage(self) -> bool:
        """A proxy removes the noise only if it and the inputs are exact, and productivity is its one unknown."""
        inexact = self.permanent or self.mismeasured or self.mismeasured_proxy
        return self.kind == "shares" or (self.kind == "proxy" and not inexact)

    @property
    def endogenous_lag(self) -> bool:
        """Whether last period's productivity holds noise or a permanent effect, and so needs instruments."""
        return self.permanent or not self.has_first_stage

    @property
    def instrumented(self) -> tuple[int, ...]:
        """The inputs that cannot be their own instruments."""
        return tuple(sorted({*self.free, *self.mismeasured}))


@dataclass(frozen=True)
class Frontier:
    """The `distribution` of inefficiency, whether a firm keeps its own, and the names of the `determinants`."""

    distribution: Distribution = "half_normal"
    permanent: bool = False
    determinants: tuple[str, ...] = ()


@dataclass(frozen=True)
class Settings(FitOptions, ShapeOptions):
    """`levels` and `rays` are a count or scaled values. None leaves a choice, such as the `variance`, to the data."""

    loss: Loss = "squares"
    variance: float | None = None
    correction: Correction | None = None
    benchmark: Benchmark | None = None
    frontier: Frontier | None = None
    quantile: float | None = None
    kind: Kind = PRODUCTION
    # The positions of the inputs whose effectiveness has a trend.
    augmenting: tuple[int, ...] = ()
    # And of those that have expenditures, in the order of the sample's columns of them.
    expenditures: tuple[int, ...] = ()
    # A refit follows the solution of the moments whose average elasticities are nearest to these.
    near: tuple[float, ...] | None = None

    @property
    def is_default(self) -> bool:
        """Whether no step of the paper's algorithms is used."""
        return self.method == "auto" and self.ray_estimator == "spline"

    @property
    def corrected_by(self) -> str | None:
        """The option that asks for a correction of simultaneity."""
        return "expenditures" if self.expenditures else None if self.correction is None else self.correction.kind

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variance is not None:
            number("variance", self.variance, 0, 4, closed=True)
        if self.quantile is not None:
            number("quantile", self.quantile, high=1.0)
        if self.benchmark is not None:
            self.benchmark.check_suits(None if self.correction is None else self.correction.kind)
        if not self.is_default:
            self._check_the_papers_estimator()

    def _check_the_papers_estimator(self) -> None:
        needs = "needs method='auto' and ray_estimator='spline'. The paper's estimators"
        if self.kind != PRODUCTION:
            raise InputError(
                "Several outputs need method='auto' and ray_estimator='spline'. The paper's fit one output."
            )
        if self.augmenting:
            raise InputError(f"augmenting= {needs} have no trend.")
        if self.frontier is not None or self.quantile is not None:
            raise InputError(f"{'frontier' if self.frontier else 'quantile'}= {needs} fit mean output.")
        if self.corrected_by is not None:
            raise InputError(f"{self.corrected_by}= {needs} take inputs as exogenous.")
        for name, usual in {"returns": "s_shaped", "loss": "squares"}.items():
            if (value := getattr(self, name)) != usual:
                raise InputError(f"{name}={value!r} {needs} fit S-shaped rays by least squares.")
        if self.ray_estimator == "spline":
            raise InputError(
                f"method={self.method!r} fits rays by 'sckls' or 'cnls'. ray_estimator='spline' needs method='auto'."
            )


@dataclass(frozen=True)
class Traits:
    # The surface obeys the axioms, and has isoquants and rays. Otherwise it is a polynomial in logs.
    axioms: bool
    # The fit minimises one criterion, so it has degrees of freedom and can be linearised. The paper's two steps do not.
    smooth: bool
    # The isoquants are polygons, so substitution is measured over an arc.
    corners: bool
    # Only rows with a logarithm of everything shape the fit.
    needs_logs: bool
    # It is a regression, whose predictions are of mean output and whose level a Cobb-Douglas regression shares.
    regression: bool
    # What it predicts, in a word or two, if that is not mean output.
    target: str
    # Inputs may respond to productivity. The fit then has no likelihood, and cannot tell its intercept.
    corrected: bool
    # The correction rests on pairs of consecutive periods and a law of motion.
    dynamic: bool
    # A first stage tells the noise in output from productivity.
    separates_noise: bool
    # Part of a firm's productivity never reverts to the mean.
    permanent: bool
    # The names of the columns in the law of motion.
    drivers: tuple[str, ...]
    # What it is called in a message, and what its draws are.
    name: str
    draws: str


def traits_of(settings: Settings) -> Traits:
    correction = settings.correction
    corrected = settings.corrected_by is not None
    paper = settings.method != "auto"
    target = "frontier" if settings.frontier else f"{settings.quantile:g} quantile" if settings.quantile else ""
    resampled = correction is not None or (target and settings.benchmark is not None)
    return Traits(
        axioms=settings.benchmark is None,
        smooth=not paper and settings.ray_estimator == "spline",
        corners=paper and settings.isoquants == "convex",
        needs_logs=corrected or settings.benchmark is not None,
        regression=not corrected and not target,
        target=target,
        corrected=corrected,
        dynamic=correction is not None,
        separates_noise=correction is not None and correction.has_first_stage,
        permanent=correction is not None and correction.permanent,
        drivers=() if correction is None else correction.drivers,
        name=str(settings.benchmark or f"method={settings.method!r}"),
        draws="normal draws" if settings.expenditures else "resampling" if resampled else "wild bootstrap",
    )


def as_frontier(settings: Settings) -> Settings:
    """Those of a stochastic frontier under the same restrictions. For the paper's algorithms it is the default's."""
    return Settings(
        isoquants=settings.isoquants,
        homothetic=settings.homothetic if settings.method == "auto" else settings.homothetic or None,
        returns=settings.returns,
        solver=settings.solver,
        cov_type=settings.cov_type,
        loss="log",
        benchmark=settings.benchmark,
        frontier=Frontier(),
        kind=settings.kind,
        augmenting=settings.augmenting,
    )
