"""What the user asks for: one frozen specification for each group of options, and the rules that join them.

Each option is declared here once. Its check, its entry in the docstrings and its command-line flag follow from that.
"""

from __future__ import annotations

import re
from argparse import ArgumentTypeError
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from . import _limits
from ._errors import InputError
from ._options import Options, choice, is_given, number, option, whole

Isoquants = Literal["convex", "linear", "power", "ces"]
Returns = Literal["s_shaped", "decreasing", "constant", "any"]
Loss = Literal["squares", "log", "robust"]
Variance = Literal["auto", "constant", "proportional"]
Missing = Literal["drop", "raise"]
Distribution = Literal["half_normal", "exponential", "truncated_normal"]
Form = Literal["cobb_douglas", "translog"]
Method = Literal["auto", "basic", "iterative"]
ParametricMethod = Literal["ols", "op", "lp", "acf", "wooldridge", "gnr", "bb"]
RayEstimator = Literal["spline", "sckls", "cnls"]
Grid = Literal["auto", "percentile", "even", "kmeans"]
IsoquantEstimator = Literal["adcnls", "dcnls", "cnls"]
RayProjection = Literal["isoquant", "distance"]
Interpolation = Literal["radial", "nearest", "idw"]
CovType = Literal["auto", "linear", "jackknife"]
Names = str | Sequence[str]
Period = float | str | timedelta

WHAT_IS_FREE = (
    "Name the inputs that respond to this period's productivity, as in free='L', or pass free=[] if every input is "
    "predetermined."
)


def _names(text: str) -> list[str]:
    """Commas inside brackets belong to a term."""
    return [name.strip() for name in re.split(r",(?![^(]*\))", text)]


def _pair(text: str) -> tuple[str, str]:
    name, sign, column = text.partition("=")
    if not sign:
        raise ArgumentTypeError("it takes an input and a column, as in M=share or L=wages")
    return name.strip(), column.strip()


def _number_or_word(text: str) -> float | str:
    return text if text.isalpha() else float(text)


# How the command line reads an option.
COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
LIST: dict[str, Any] = {"metavar": "NAMES", "action": "extend", "type": _names}
PAIRS: dict[str, Any] = {"metavar": "INPUT=COLUMN", "action": "append", "type": _pair}


@dataclass(frozen=True, eq=False)
class RowOptions(Options):
    """Which rows are used, and how they are related."""

    groups: Any = option(
        None,
        """The firm, whose rows are dependent. Tuning, standard errors and tests allow for that. A two-level index of
        firms and periods gives it and `time`. False says that the rows are independent.""",
        **COLUMN,
    )
    time: Any = option(
        None,
        """The period, for trends and lags. It may be numbers, dates, codes and labels such as 200112 or 2009-10, or an
        ordered categorical. It needs `groups`.""",
        **COLUMN,
    )
    period: Period | None = option(
        None,
        """The length of one period: a number in the units of `time`, or text such as "year" or "2 years". "wave" takes
        each time in the data as following the one before. The default is the usual distance between a firm's rows.""",
        metavar="LENGTH",
    )
    weights: Any = option(None, "Sampling weights. Their scale does not matter, and a zero drops the row.", **COLUMN)
    missing: Missing = option("drop", "What to do with incomplete rows. The summary counts those dropped.", flag=False)
    subset: Any = option(None, "A boolean or a 0 or 1 per row, or index labels, that picks the rows.", flag=False)
    validate: bool = option(
        True, "Whether to refuse input that looks like a mistake. Examples are columns in logs and codes such as -999."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period is not None and self.time is None:
            raise InputError("period= is the length of one period of time=. Pass time= too, or leave it out.")


def _variance(name: str, value: Any) -> Any:
    return choice(name, value, get_args(Variance)) if isinstance(value, str) else number(name, value, 0, 4, closed=True)


@dataclass(frozen=True, eq=False)
class ShapeOptions(Options):
    """What is assumed of the technology."""

    isoquants: Isoquants = option("convex", "Nonparametric isoquants, or a parametric family of them.")
    homothetic: bool | None = option(
        None, "Whether isoquants have one shape at all levels. By default the data decide how far they differ."
    )
    returns: Returns = option(
        "s_shaped",
        "The axiom along rays. Output is convex and then concave, concave, proportional, or only increasing.",
    )


@dataclass(frozen=True, eq=False)
class NoiseOptions(Options):
    """How the residuals are weighed."""

    loss: Loss | None = option(
        None,
        """What is minimised; by default weighted squares in levels, with gross errors set aside and named. "squares"
        keeps every row, and so do least squares in logs and a loss that bounds the pull of any one row. Predictions are
        of the mean under all of them. A correction is always in logs.""",
    )
    variance: float | Variance | None = option(
        None,
        """The power p, from 0 to 4, in Var(y | x) ∝ g(x)^p. By default it is estimated.""",
        _variance,
        metavar="POWER",
        type=_number_or_word,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss == "log" and self.variance not in (None, "auto", "proportional", 2):
            raise InputError(
                "loss='log' takes noise to be proportional to output. Leave out variance=, or change the loss."
            )


@dataclass(frozen=True, eq=False)
class TrendOptions(Options):
    """Technical change that favours some inputs."""

    augmenting: Names | None = option(
        None,
        """Inputs whose effectiveness grows with `time`, at rates that are estimated. Answers are then for each point's
        period. If no control takes up neutral growth, the time is added as one. See `augmenting` of the result.""",
        **LIST,
    )


@dataclass(frozen=True, eq=False)
class CorrectionOptions(Options):
    """How simultaneity is corrected, which needs the firm and the period."""

    proxy: Any = option(
        None,
        """A column that rises with productivity given the inputs, which corrects value added. It is in levels, and is
        usually materials or investment. It may be an input too, if `instruments` has its price. An axiomatic correction
        adds period effects, unless a control is a function of the period.""",
        **COLUMN,
    )
    shares: Mapping[str, Any] | None = option(
        None,
        """Flexible inputs and their shares of revenue, which correct gross output, as in ``{"M": "share"}``.""",
        **PAIRS,
    )
    dynamic: bool = option(False, "Corrects with neither a proxy nor shares.")
    free: Names | None = option(
        None,
        """The inputs that respond to this period's productivity. The rest are predetermined. It is required with
        `proxy` and `dynamic`; ``[]`` says that there are none.""",
        **LIST,
    )
    instruments: Any = option(
        None,
        """Further columns that are unrelated to this period's shock, such as wages. Positive ones enter in logs. One
        may be a lag, as in ``"lag(wage)"``.""",
        **LIST,
    )
    markov: int | None = option(
        None,
        "The degree of the law of motion of productivity. It is 3, or 1 if `dynamic`, `permanent` or `mismeasured`.",
        partial(whole, low=1, high=_limits.DEGREE),
    )
    permanent: bool | None = option(
        None,
        """Whether a firm keeps part of its productivity, or all of its inefficiency, for good. A correction is then by
        system GMM. Under a `frontier`, inefficiency still moves with any `determinants` that change, such as time. An
        axiomatic frontier with `groups` and `time` fits both by default, and keeps the lower Akaike criterion.""",
    )
    mismeasured: Names | None = option(
        None,
        """Inputs, or the proxy, that are recorded with errors that do not last. Name the proxy here too if it does not
        reveal productivity.""",
        **LIST,
    )
    exit: Any = option(
        False,
        """Allows for weak firms leaving. True takes a firm's last row as an exit, unless the panel ends there. A column
        marks those rows itself, with 1.""",
        nargs="?",
        const=True,
        **COLUMN,
    )
    drivers: Any = option(
        None,
        "Columns, such as exporting or R&D, whose last value moves productivity. See `law_of_motion` of the result.",
        **LIST,
    )

    @property
    def kinds(self) -> list[str]:
        """The corrections that are asked for."""
        return [name for name in ("proxy", "shares", "dynamic") if is_given(getattr(self, name))]

    @property
    def kind(self) -> str | None:
        return next(iter(self.kinds), None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.kinds) > 1:
            raise InputError(
                f"{'= and '.join(self.kinds)}= are different corrections; choose one. proxy= suits value added, "
                "shares= gross output, and dynamic=True data with neither."
            )
        if self.kind == "shares" and not (isinstance(self.shares, Mapping) and self.shares):
            raise InputError(
                "shares must map each flexible input to its share of revenue, as in shares={'M': 'share'}."
            )


@dataclass(frozen=True, eq=False)
class ExpenditureOptions(Options):
    """A correction from the firms' accounts, which needs no panel."""

    expenditures: Mapping[str, Any] | None = option(
        None,
        """What some or all inputs cost, as in ``{"L": "wages", "M": "materials_cost"}``, in the money of `revenue`. It
        corrects for simultaneity under any markup, with no assumption on timing. The elasticities are then only
        bounded, and every interval allows for that. See `bounds` of the result.""",
        **PAIRS,
    )
    revenue: Any = option(None, "Sales, or value added if that is the output. It goes with `expenditures`.", **COLUMN)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.expenditures is not None and not (isinstance(self.expenditures, Mapping) and self.expenditures):
            raise InputError("expenditures must map inputs to what they cost, as in expenditures={'L': 'wages'}.")
        if (self.expenditures is None) != (self.revenue is None):
            raise InputError(
                "expenditures= and revenue= go together, as in expenditures={'L': 'wages'}, revenue='sales'. If the "
                "output is sales or value added in current prices, it is the revenue too."
            )


def _frontier(name: str, value: Any) -> Any:
    if value is None or isinstance(value, bool | np.bool_):
        return "half_normal" if value else False
    return choice(name, value, get_args(Distribution))


def _quantile(name: str, value: Any) -> float:
    if np.ndim(value):
        raise InputError("quantile= takes one number. For several, fit each and pass the fits to axprod.compare.")
    return number(name, value, high=1.0)


@dataclass(frozen=True, eq=False)
class TargetOptions(Options):
    """What is fitted in place of the mean."""

    frontier: bool | Distribution = option(
        False,
        """Fits a stochastic frontier, with normal noise and inefficiency of this distribution. True is "half_normal".
        Every answer then refers to the frontier. Controls shift it; they are not determinants of inefficiency.""",
        _frontier,
        nargs="?",
        const=True,
    )
    determinants: Any = option(
        None,
        """Terms that scale a frontier's inefficiency, as in "schooling + C(region)". The summary reports them.""",
        metavar="TERMS",
        type=_names,
    )
    quantile: float | None = option(
        None, "Fits this quantile, between 0 and 1, in place of the mean. Every answer then refers to it.", _quantile
    )

    @property
    def kind(self) -> str | None:
        return "frontier" if self.frontier else None if self.quantile is None else "quantile"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.determinants is not None and not self.frontier:
            raise InputError("determinants= are those of inefficiency. Add frontier=True, or put controls after '|'.")
        if self.frontier and self.quantile is not None:
            raise InputError(
                "frontier= and quantile= are different models. Fit each, and set them side by side in compare."
            )


@dataclass(frozen=True, eq=False)
class CostOptions(Options):
    """The prices of a cost function."""

    prices: Any = option(
        None,
        "The prices of all the inputs, up to eight. Without them, all firms are taken to face the same prices.",
        **LIST,
    )
    shares: Any = option(
        None,
        """Each input's observed share of cost, as a list in the order of `prices` or a dict by their names. A dict may
        leave one out. They sharpen the fit, if firms minimise cost.""",
        flag=False,
    )
    homogeneous: bool = option(
        True,
        """Whether cost is homogeneous in the given prices. False says that they are only some of the firm's, or that
        they and cost are already divided by one. A column "other prices", which is always one, then takes the other
        shares.""",
    )


# The correction that each parametric method needs, and the remedies that it can take.
_NEEDS = dict.fromkeys(["op", "lp", "acf", "wooldridge"], "proxy") | {"gnr": "shares", "bb": "dynamic"}
_REMEDIES = dict.fromkeys(["op", "lp", "acf", "gnr"], ("exit", "drivers")) | {
    "bb": ("permanent", "mismeasured", "drivers")
}


@dataclass(frozen=True)
class Benchmark(Options):
    """A parametric estimator."""

    form: Form = option("cobb_douglas", """The functional form. A translog needs "ols", "acf" or "bb".""")
    method: ParametricMethod = option(
        "ols",
        """Least squares in logs; Olley-Pakes, Levinsohn-Petrin, Ackerberg-Caves-Frazer or Wooldridge, which need
        `proxy`; Gandhi-Navarro-Rivers, which needs `shares` and has a form of its own; or Blundell-Bond's system GMM,
        which implies `dynamic` and `permanent`. "op" and "lp" differ only in the proxy that you give. With "acf" the
        proxy may be an input.""",
        flag=False,
    )
    degree: int = option(
        2, "The degree of the polynomial in a correction's first stage.", partial(whole, low=1, high=_limits.DEGREE)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        method = self.method
        if self.form == "translog" and method not in ("ols", "acf", "bb"):
            reason = "has a form of its own" if method == "gnr" else "needs output to be linear in the log free inputs"
            raise InputError(f"method={method!r} {reason}. Leave out form=, or use method='acf'.")
        if method in ("ols", "bb") and self.degree != 2:
            raise InputError(f"degree is that of a correction's first stage, which method={method!r} lacks. See form=.")

    def __str__(self) -> str:
        form = "" if self.method == "gnr" else "Translog, " if self.form == "translog" else "Cobb-Douglas, "
        return form + ("Wooldridge" if self.method == "wooldridge" else self.method.upper())

    @property
    def order(self) -> int:
        return 2 if self.form == "translog" else 1

    def check_suits(self, kind: str | None) -> None:
        """Refuse a kind of correction that is not this method's."""
        if kind != (needed := _NEEDS.get(self.method)):
            suited = " or ".join(repr(name) for name in get_args(ParametricMethod) if _NEEDS.get(name) == kind)
            wanted = f"needs {needed}=" if needed else f"makes no use of {kind}="
            raise InputError(f"method={self.method!r} {wanted}. These options suit method={suited}.")


def _count_or_array(low: int) -> Any:
    def check(name: str, value: Any) -> Any:
        return value if isinstance(value, np.ndarray) else whole(name, value, low, _limits.GRID)

    return check


def _solver(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name}={value!r} must be the name of a back end of qpsolvers, such as 'quadprog'.")
    return value


_BANDWIDTH = partial(number, low=1e-6, high=1e12, closed=True)
_ITERATIONS = partial(whole, low=1, high=_limits.ITERATIONS)


@dataclass(frozen=True, eq=False)
class FitOptions(Options):
    """How the axiomatic model is estimated. All but the first four and the last are for the paper's algorithms."""

    method: Method = option(
        "auto", "The default estimator, which tunes itself, or the paper's Algorithm 1 or 2B.", flag=False
    )
    ray_estimator: RayEstimator = option(
        "spline", """The curve along rays. "spline" is the default of "auto", and "sckls" that of the others."""
    )
    solver: str = option("quadprog", """The solver of quadratic programs: "quadprog", or any of qpsolvers'.""", _solver)
    cov_type: CovType = option(
        "auto",
        """Where standard errors come from: the linear approximation, or 21 refits that each leave out some firms. By
        default the fit checks the approximation, and uses the jackknife if it fails.""",
    )
    bandwidth: float | None = option(
        None,
        "The bandwidth of SCKLS along rays, in log size. It is cross-validated if omitted.",
        _BANDWIDTH,
    )
    evaluation_points: int = option(
        25, "The number of SCKLS's points on each ray; 25.", partial(whole, low=3, high=_limits.EVALUATION_POINTS)
    )
    levels: int | np.ndarray | None = option(
        None,
        "The number of isoquants, or their outputs in the data's units. By default the grid decides.",
        _count_or_array(1),
        type=int,
    )
    rays: int | np.ndarray | None = option(
        None,
        "The number of rays, or rows of inputs on them. By default the grid decides.",
        _count_or_array(2),
        type=int,
    )
    grid: Grid = option(
        "auto",
        """Where levels and rays go. "auto" spans the firms in logs, in finer steps as rows grow or noise falls.
        The paper's "percentile" and "even" grids have 5 levels, or 10 if homothetic, and 5 rays for each input after
        the first. Its "kmeans" has 12 of each.""",
    )
    isoquant_estimator: IsoquantEstimator = option(
        "adcnls", "Averaged directional, directional or plain convex nonparametric least squares."
    )
    directions: int = option(
        3, """How many directions "adcnls" averages; 3.""", partial(whole, low=1, high=_limits.GRID)
    )
    projection: RayProjection = option("isoquant", "How rows move onto a ray.")
    interpolation: Interpolation = option(
        "radial", """Prediction between rays. Only "radial" keeps the axioms there."""
    )
    angle_bandwidth: float | None = option(
        None,
        """The bandwidth between rays, from which "iterative" starts; by default the pilot's. With two inputs it is
        in half the log of their ratio, which near the typical mix is the angle in radians.""",
        _BANDWIDTH,
    )
    pilot_bandwidth: float | None = option(
        None,
        "The bandwidth of the local linear pilot, in standard deviations. It is cross-validated if omitted.",
        _BANDWIDTH,
    )
    trim: float = option(
        0.2,
        "The share of levels at each end that a pooled homothetic isoquant leaves out; 0.2.",
        partial(number, high=0.45, closed=True),
    )
    max_iter: int = option(20, """The most iterations of "iterative"; 20.""", _ITERATIONS)
    angle_step: float = option(
        0.25, "How much each iteration widens the angular bandwidth; 0.25.", partial(number, high=10.0, closed=True)
    )
    gap_tolerance: float = option(0.01, "The largest relative gap between rays and isoquants; 0.01.", number)
    gap_weight: float = option(0.9, "The weight of that gap in the gap program; 0.9.", partial(number, high=1.0))
    patience: int = option(
        10, "The iterations after which a ray or an isoquant with a persistent gap is deleted; 10.", _ITERATIONS
    )
    solution: int | None = option(
        None,
        "The row of a correction's ``diagnostics.solutions`` to follow, in place of the first.",
        partial(whole, low=1, high=_limits.GRID),
        metavar="ROW",
    )


MODEL_GROUPS = (
    ShapeOptions,
    NoiseOptions,
    RowOptions,
    CorrectionOptions,
    ExpenditureOptions,
    TargetOptions,
    TrendOptions,
)
MODEL_DEFAULTS = {item.name: item.default for group in MODEL_GROUPS for item in group.declared()}


@dataclass(frozen=True)
class Specification:
    """All that is asked of a model. It refuses any combination for which there is no valid method."""

    shape: ShapeOptions
    noise: NoiseOptions
    rows: RowOptions
    correction: CorrectionOptions
    accounts: ExpenditureOptions
    target: TargetOptions
    trend: TrendOptions
    cost: CostOptions | None = None
    benchmark: Benchmark | None = None

    @classmethod
    def among(
        cls, arguments: Mapping[str, Any], cost: CostOptions | None = None, benchmark: Benchmark | None = None
    ) -> Specification:
        groups: list[Any] = [group.among(arguments) for group in MODEL_GROUPS]
        shape, noise, rows, correction, accounts, target, trend = groups
        if benchmark is not None and benchmark.method == "bb" and correction.kind in (None, "dynamic"):
            correction = replace(correction, dynamic=True, permanent=True)
        return cls(shape, noise, rows, correction, accounts, target, trend, cost, benchmark)

    @property
    def corrected_by(self) -> str | None:
        """The option that asks for a correction of simultaneity."""
        return self.correction.kind if self.accounts.expenditures is None else "expenditures"

    @property
    def sets_aside(self) -> bool:
        """A quantile needs no protection from gross errors, and a benchmark must give what other programs give."""
        return self.noise.loss is None and self.target.quantile is None and self.benchmark is None

    @property
    def names_gross_errors(self) -> bool:
        """Least squares in logs and the benchmarks keep them, and the user may not know of them."""
        in_logs = self.benchmark is not None or (self.noise.loss == "log" and not self.target.frontier)
        return self.sets_aside or (in_logs and self.target.quantile is None)

    def __post_init__(self) -> None:
        if self.shape.returns == "constant" and self.shape.homothetic is False:
            raise InputError("Under constant returns all isoquants have one shape. Leave out homothetic=False.")
        if self.accounts.expenditures is not None:
            self._check_expenditures()
        if self.target.kind is not None:
            self._check_target(self.target.kind)
        if self.correction.kind is None:
            self._check_without_correction()
        else:
            self._check_correction(self.correction.kind)
        if self.benchmark is not None:
            self._check_benchmark(self.benchmark)

    def _check_expenditures(self) -> None:
        if self.benchmark is not None and self.benchmark.method != "ols":
            raise InputError(f"expenditures= is a correction of its own. Leave out method={self.benchmark.method!r}.")
        for name in CorrectionOptions.names():
            if is_given(getattr(self.correction, name)):
                raise InputError(
                    f"expenditures= is a correction of its own, which assumes nothing about timing and cannot take "
                    f"{name}=. Drop one, or set the corrections side by side with axprod.sensitivity."
                )
        if kind := self.target.kind:
            raise InputError(f"{kind}= takes inputs as exogenous, and expenditures= does not. Drop one.")
        if self.shape.isoquants != "convex":
            raise InputError(
                "axprod has no bounds for the coefficients of parametric isoquants. With expenditures=, leave out "
                "isoquants=, or use axprod.parametric."
            )
        self._check_in_logs("expenditures")

    def _check_target(self, kind: str) -> None:
        if other := self.correction.kind:
            raise InputError(
                f"{kind}= takes inputs as exogenous, and axprod has no valid method that joins it with {other}=. Drop "
                "one. A corrected fit gives each firm's productivity()."
            )
        for name, allowed in {"loss": (None, "log"), "variance": (None,)}.items():
            if (value := getattr(self.noise, name)) not in allowed:
                raise InputError(f"{kind}= has its own loss, in logs, so it has no use for {name}={value!r}. Drop it.")
        if self.target.frontier and self.correction.permanent and self.rows.groups is None:
            raise InputError("permanent=True lets a firm keep its inefficiency. Pass groups=, the firm.")
        if self.cost is not None and self.cost.shares is not None:
            raise InputError(
                f"axprod has no valid method that joins shares= with {kind}=: a firm that strays from the best shares "
                "pays for it, so the errors are linked. Drop one."
            )

    def _check_without_correction(self) -> None:
        for name in CorrectionOptions.names():
            if not is_given(getattr(self.correction, name)) or (name == "permanent" and self.target.frontier):
                continue
            if self.cost is not None:
                raise InputError("permanent= lets a firm keep its inefficiency. Add frontier=True, or drop it.")
            other = " or a frontier. Add frontier=True," if name == "permanent" else ". Add"
            raise InputError(f"{name}= belongs to a correction{other} proxy=, shares= or dynamic=True, or drop it.")

    def _check_correction(self, kind: str) -> None:
        if self.rows.groups is None or self.rows.time is None:
            raise InputError(
                f"{kind}= needs each firm's previous period. Pass groups= and time=, the firm and the year."
            )
        self._check_in_logs(kind)

    def _check_in_logs(self, kind: str) -> None:
        if self.noise.loss == "robust" or self.noise.variance is not None:
            name = "loss" if self.noise.loss == "robust" else "variance"
            value = getattr(self.noise, name)
            raise InputError(f"{kind}= fits moments of log output, so it has no use for {name}={value!r}. Drop it.")

    def _check_benchmark(self, benchmark: Benchmark) -> None:
        method = benchmark.method
        correction = self.correction
        if self.target.kind and method != "ols":
            raise InputError(f"{self.target.kind}= has an estimator of its own. Leave out method={method!r}.")
        benchmark.check_suits(correction.kind)
        if method in ("op", "lp") and correction.instruments is not None:
            raise InputError(f"method={method!r} is least squares, with no use for instruments=. Use method='acf'.")
        if method == "gnr" and len(correction.shares or ()) > 1:
            raise InputError("method='gnr' takes one flexible input. Add the others to it, or use prodfun.")
        for name in ("permanent", "mismeasured", "exit", "drivers"):
            if correction.kind and is_given(getattr(correction, name)) and name not in _REMEDIES.get(method, ()):
                suited = " or ".join(repr(other) for other, taken in _REMEDIES.items() if name in taken)
                raise InputError(f"method={method!r} cannot take {name}=. Use method={suited}, or prodfun.")

    def check_several_outputs(self) -> None:
        if kind := self.corrected_by:
            raise InputError(
                f"axprod has no valid method that joins {kind}= with several outputs. Drop it, or add the outputs up, "
                "as in 'I(a + b) ~ L + K'."
            )
        if self.shape.isoquants != "convex":
            raise InputError("isoquants= is for one output. Drop it; for a parametric form, use axprod.parametric.")
