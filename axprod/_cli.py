"""The command line. Heavy imports wait until the arguments are read, so that --help answers at once."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from . import __version__
from ._errors import EstimationError, InputError

_MODEL = ("groups", "time", "period", "weights", "isoquants", "homothetic", "variance", "returns", "loss", "augmenting")
_CHECKS = ("validate", "homogeneous")
_CORRECTION = (
    "free",
    "proxy",
    "shares",
    "dynamic",
    "instruments",
    "markov",
    "permanent",
    "mismeasured",
    "exit",
    "drivers",
)
_TARGET = ("frontier", "determinants", "quantile")
_PARAMETRIC = ("ols", "op", "lp", "acf", "wooldridge", "gnr", "bb")
_FILE = ("encoding", "sep", "decimal", "missing", "skip", "footer", "sheet")
# The keywords in messages whose flags are spelt otherwise.
_FLAGS = {f"{name}=False": f"--no-{name}" for name in ("validate", "groups", "homogeneous")} | {"free=[]": "--no-free"}
_NULLS = ("monotone", "s_shape", "convex_isoquants", "axioms", "ultra_passum", "homothetic", "crs")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See axprod --help.")


def _variance(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _names(text: str) -> list[str]:
    """Commas inside brackets belong to a term."""
    return [name.strip() for name in re.split(r",(?![^(]*\))", text)]


def _share(text: str) -> tuple[str, str]:
    name, sign, column = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError("give the input and the column of its share, as in M=share")
    return name.strip(), column.strip()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "axprod",
        "axprod FORMULA FILE [options]\n       axprod demo [options]",
        "Fit a production or cost function without a functional form, and print its summary.",
        'Example: axprod "va ~ L + K" firms.csv --groups firm --time year --report out.html',
    )
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        help="as in 'va ~ L + K' or 'milk + meat ~ L + K'; or 'demo', to fit synthetic firms",
    )
    parser.add_argument(
        "file", metavar="FILE", nargs="?", help="CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet, compressed or not"
    )
    parser.add_argument("--version", action="version", version=f"axprod {__version__}")
    add = parser.add_argument_group("the model").add_argument
    add("--groups", metavar="COLUMN", help="the firm, whose rows are dependent")
    add("--no-groups", dest="groups", action="store_const", const=False, help="the rows are independent")
    add("--time", metavar="COLUMN", help="the period, for lags, and for trends in the report")
    add("--period", metavar="LENGTH", help="of one period, if in doubt: a number, year, '2 years', quarter or wave")
    add("--by", action="extend", type=_names, metavar="COLUMNS", help="fit each group, such as an industry, apart")
    add("--weights", metavar="COLUMN", help="sampling weights")
    add("--isoquants", choices=("convex", "linear", "power", "ces"), help="default: convex, which is nonparametric")
    add("--homothetic", action=argparse.BooleanOptionalAction, help="default: the data decide")
    add("--returns", choices=("s_shaped", "decreasing", "constant", "any"), help="along rays; default: s_shaped")
    add("--loss", choices=("squares", "log", "robust"), help="default: squares, with gross errors set aside")
    add("--no-validate", dest="validate", action="store_const", const=False, help="fit what looks like a mistake")
    add("--augmenting", action="extend", type=_names, metavar="INPUTS", help="whose effectiveness grows with --time")
    add("--variance", type=_variance, metavar="POWER", help="of output in the noise variance, or auto")
    add(
        "--method",
        choices=("auto", "basic", "iterative", *_PARAMETRIC),
        help="default: auto; ols to bb are parametric",
    )
    add("--form", choices=("cobb_douglas", "translog"), help="of a parametric method; default: cobb_douglas")
    add("--degree", type=int, help="of a parametric correction's first stage; default: 2")
    add = parser.add_argument_group("correcting for simultaneity, with --groups and --time").add_argument
    add("--proxy", metavar="COLUMN", help="for value added: materials or investment")
    add(
        "--shares",
        action="append",
        type=_share,
        metavar="INPUT=COLUMN",
        help="repeatable, for gross output; or PRICE=COLUMN, for a cost",
    )
    add("--dynamic", action="store_const", const=True, help="with neither a proxy nor shares")
    add("--free", action="extend", type=_names, metavar="INPUTS", help="those that respond to this period's shock")
    add("--no-free", dest="free", action="store_const", const=[], help="every input is predetermined")
    add("--instruments", action="extend", type=_names, metavar="COLUMNS", help="unrelated to this period's shock")
    add("--markov", type=int, metavar="DEGREE", help="of productivity's law of motion; default: 3, or 1 if dynamic")
    add(
        "--permanent",
        action=argparse.BooleanOptionalAction,
        help="firms differ permanently: system GMM; or see --frontier",
    )
    add(
        "--mismeasured", action="extend", type=_names, metavar="NAMES", help="inputs or the proxy, recorded with errors"
    )
    add("--exit", nargs="?", const=True, metavar="COLUMN", help="weak firms leave; the column marks their last rows")
    add("--drivers", action="extend", type=_names, metavar="COLUMNS", help="whose last value moves productivity")
    add("--sensitivity", action="store_true", help="fit every set of assumptions that the data allow, side by side")
    add("--solution", type=int, metavar="ROW", help="of the solutions in the summary, to follow; default: 1")
    add = parser.add_argument_group("in place of mean output").add_argument
    add(
        "--frontier",
        nargs="?",
        const=True,
        choices=("half_normal", "exponential", "truncated_normal"),
        help="a stochastic frontier; with --groups and --permanent, a firm keeps its inefficiency",
    )
    add("--determinants", metavar="TERMS", type=_names, help="of a frontier's inefficiency, as in 'age + C(region)'")
    add("--quantile", type=float, help="of output, such as 0.9")
    add = parser.add_argument_group("a cost function, as in 'cost ~ energy + customers'").add_argument
    add("--cost", action="store_true", help="the formula has cost on the left and the outputs on the right")
    add("--prices", action="extend", type=_names, metavar="COLUMNS", help="of the inputs; implies --cost")
    add(
        "--no-homogeneous",
        dest="homogeneous",
        action="store_const",
        const=False,
        help="the prices are incomplete, or already divided by one",
    )
    add = parser.add_argument_group("inference and output").add_argument
    add("--bootstrap", type=int, metavar="DRAWS", help="take standard errors and intervals from draws")
    add("--test", action="append", choices=_NULLS, default=[], metavar="NULL", help=f"repeatable: {', '.join(_NULLS)}")
    add("--seed", type=int, help="for the draws (default 0)")
    add("--jobs", type=int, help="processes for the draws or the fits (default 1)")
    add("--report", metavar="PATH", help="write an HTML report")
    add("--observations", action="store_true", help="let the summary and the report show single rows and name firms")
    add("--save", metavar="PATH", help="write the fit, for axprod.load")
    add("--remove-data", action="store_true", help="save no rows, and nothing that rests on under five firms")
    add = parser.add_argument_group("the file, if an error asks").add_argument
    add("--encoding", help="such as cp1252 or cp932")
    add("--sep", type=lambda text: text.replace(r"\t", "\t"), help="the field separator")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--missing", action="append", metavar="CODE", help="repeatable: what stands for a missing value")
    add("--skip", type=int, metavar="ROWS", help="rows above the header")
    add("--footer", type=int, metavar="ROWS", help="rows below the data")
    add("--sheet", help="of a workbook, or the data frame in an R file")
    return parser


def _given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _check(arguments: argparse.Namespace) -> None:
    """Refuse what would otherwise fail, or be ignored, only after the fit."""
    if (arguments.formula == "demo") != (arguments.file is None):
        raise InputError('Give a formula and a file, as in axprod "va ~ L + K" firms.csv, or just axprod demo.')
    if arguments.file is None and (unused := _given(arguments, _FILE)):
        raise InputError(f"The demo reads no file. Leave out --{next(iter(unused))}.")
    several = "--by" if arguments.by else "--sensitivity" if arguments.sensitivity else None
    if several and (arguments.test or _given(arguments, ("bootstrap", "report", "save"))):
        raise InputError(
            f"--bootstrap, --test, --report and --save are for one fit, but {several} makes several. Drop one."
        )
    if arguments.sensitivity and (other := _given(arguments, ("by", "method", "form", "degree", "solution"))):
        raise InputError(f"--sensitivity fits all rows with the default method. Leave out --{next(iter(other))}.")
    if (
        _given(arguments, ("seed",) if several else ("seed", "jobs"))
        and arguments.bootstrap is None
        and not arguments.test
    ):
        raise InputError("--seed and --jobs are for draws. Add --bootstrap or --test, or leave them out.")
    if arguments.remove_data and arguments.save is None:
        raise InputError("--remove-data is for the saved fit. Add --save, or leave it out.")
    if arguments.remove_data and arguments.observations:
        raise InputError("--observations shows the rows that --remove-data is to keep confidential. Drop one.")
    arguments.method = arguments.method or ("ols" if arguments.form else "auto")
    if arguments.method not in _PARAMETRIC and _given(arguments, ("form", "degree")):
        raise InputError("--form and --degree are for a parametric --method, such as acf. Leave them out.")
    if arguments.method in _PARAMETRIC and (arguments.test or arguments.report):
        raise InputError("--test and --report are for an axiomatic fit. Leave them out, or use --method auto.")
    arguments.cost |= arguments.prices is not None
    if arguments.cost and (arguments.sensitivity or arguments.file is None or arguments.method not in ("auto", "ols")):
        raise InputError("A cost function needs a file, and has no --sensitivity and no --method. It takes --form.")
    if arguments.cost and (other := _given(arguments, ("degree", "solution"))):
        raise InputError(f"--{next(iter(other))} is for a correction, which a cost function lacks. Leave it out.")
    from ._files.disk import REPORT, SAVED_FIT, as_path, check_target

    kinds = {"report": REPORT, "save": SAVED_FIT}
    paths = [check_target(as_path(path), kinds[name]) for name, path in _given(arguments, list(kinds)).items()]
    if len(set(paths)) < len(paths):
        raise InputError("--report and --save must be different files. Choose another name.")


def _say(text: object, stream: Any) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(str(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _complain(kind: str, message: object) -> None:
    text = " ".join(str(message).splitlines())
    for keyword, flag in _FLAGS.items():
        text = text.replace(keyword, flag)
    _say(f"axprod: {kind}: {text}", sys.stderr)


def _run(arguments: argparse.Namespace) -> None:
    import patsy

    from . import costfun, datasets, fit_by, parametric, prodfun, read_table, sensitivity

    formula = arguments.formula
    options = _given(arguments, _MODEL + _CHECKS + _CORRECTION + _TARGET)
    parts = []
    if "shares" in options:
        options["shares"] = dict(options["shares"])
    if arguments.file is None:
        formula = "va ~ L + K"
        data = datasets.load_cardboard()
        options = {"groups": "firm", "time": "year"} | options
        parts.append("Synthetic data: a stand-in for Japan's cardboard makers, 1997 to 2007.")
    else:
        try:
            data = read_table(arguments.file, **_given(arguments, _FILE))
        except InputError as error:
            raise InputError(re.sub(rf"\b({'|'.join(_FILE)})=", r"--\1=", str(error))) from None
    options["eval_env"] = patsy.EvalEnvironment([{}])
    drawing: dict[str, Any] = {"seed": arguments.seed or 0, "n_jobs": 1 if arguments.jobs is None else arguments.jobs}
    if arguments.sensitivity:
        _say("\n\n".join([*parts, str(sensitivity(formula, data, drawing["n_jobs"], **options))]), sys.stdout)
        return
    if arguments.by:
        options |= _given(arguments, ("form", "method", "degree", "solution", "cost", "prices"))
        parts.append(str(fit_by(formula, data, arguments.by, n_jobs=drawing["n_jobs"], **options)))
        _say("\n\n".join(parts), sys.stdout)
        return
    if arguments.cost:
        form = arguments.form or ("cobb_douglas" if arguments.method == "ols" else None)
        result: Any = costfun(formula, data, arguments.prices, form=form, **options).fit()
    elif arguments.method in _PARAMETRIC:
        model = parametric(formula, data, **_given(arguments, ("form", "method", "degree")), **options)
        result = model.fit(solution=arguments.solution)
    else:
        result = prodfun(formula, data, **options).fit(arguments.method, solution=arguments.solution)
    draws = None if arguments.bootstrap is None else result.bootstrap(arguments.bootstrap, **drawing)
    parts += [
        result.summary(draws, observations=arguments.observations),
        *(result.test_shape(null, **drawing).summary() for null in arguments.test),
    ]
    # A full disk must not cost the user the answer, nor a closed pipe the files.
    try:
        _say("\n\n".join(map(str, parts)), sys.stdout)
    finally:
        _write(result, arguments, formula)


def _write(result: Any, arguments: argparse.Namespace, formula: str) -> None:
    if arguments.save is not None:
        result.save(arguments.save, arguments.remove_data)
    if arguments.report is not None:
        title = None if arguments.file else f"Synthetic cardboard firms: {formula}"
        result.to_html(arguments.report, title=title, observations=arguments.observations)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 after a fit, 2 on bad input, and 1 if the fit could not be completed."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            arguments = _parser().parse_args(argv)
            _check(arguments)
            _run(arguments)
    except (InputError, EstimationError) as error:
        _complain("error", error)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, and Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
