"""The command line. Heavy imports wait until the arguments are read, so that --help answers at once."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn, get_args, get_type_hints

from . import __version__
from ._errors import EstimationError, InputError
from ._options import Options, alternatives
from ._spec import LIST, MODEL_GROUPS, Benchmark, CostOptions, FitOptions, Method, ParametricMethod

_GROUPS = (*MODEL_GROUPS, CostOptions, Benchmark, FitOptions)
_PARAMETRIC = get_args(ParametricMethod)
_FILE = ("encoding", "sep", "decimal", "missing", "skip", "footer", "sheet")
# The keywords in messages whose flags are spelt otherwise.
_FLAGS = {f"{name}=False": f"--no-{name}" for name in ("validate", "groups", "homogeneous")} | {"free=[]": "--no-free"}
_NULLS = ("monotone", "s_shape", "convex_isoquants", "axioms", "ultra_passum", "homothetic", "crs")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See axprod --help.")


def _add_flags(parser: argparse.ArgumentParser, group: type[Options]) -> None:
    """A flag for each option. One that is not given stays None, so that the option keeps its default."""
    add = parser.add_argument_group(str(group.__doc__).partition(".")[0]).add_argument
    kinds = get_type_hints(group)
    for item in group.declared():
        arguments = dict(item.metadata["flag"])
        if not arguments.pop("flag", True):
            continue
        allowed = alternatives(kinds[item.name])
        if allowed == [bool]:
            arguments["action"] = argparse.BooleanOptionalAction
        elif allowed in ([int], [float]):
            arguments["type"] = allowed[0]
        elif "type" not in arguments and (words := [word for word in allowed if isinstance(word, str)]):
            arguments["choices"] = words
        sentence = re.split(r"(?<=[^.])\.(?: |$)", item.metadata["doc"])[0].replace("`", "")
        add(f"--{item.name.replace('_', '-')}", help=sentence.replace("∝", "~"), **arguments)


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
    add = parser.add_argument_group("What is fitted").add_argument
    add("--method", choices=(*get_args(Method), *_PARAMETRIC), help="The estimator; ols to bb are parametric")
    add("--cost", action="store_true", help="The formula has cost on the left, as --prices implies too")
    add("--by", help="Fit each group, such as an industry, apart", **LIST)
    add("--sensitivity", action="store_true", help="Fit every set of assumptions that the data allow, side by side")
    add("--no-groups", dest="groups", action="store_const", const=False, help="The rows are independent")
    add("--no-free", dest="free", action="store_const", const=[], help="Every input is predetermined")
    for group in _GROUPS:
        _add_flags(parser, group)
    add = parser.add_argument_group("Inference and output").add_argument
    add("--bootstrap", type=int, metavar="DRAWS", help="Take standard errors and intervals from draws")
    add("--test", action="append", choices=_NULLS, default=[], metavar="NULL", help=f"Repeatable: {', '.join(_NULLS)}")
    add("--detail", action="store_true", help="Print the long summary")
    add("--cv", type=int, metavar="FOLDS", help="Add the error for held-out firms, by cross-validation")
    add("--seed", type=int, help="For the draws or the folds (default 0)")
    add("--jobs", type=int, help="Processes for draws, refits or several fits (default 1)")
    add("--report", metavar="PATH", help="Write an HTML report")
    add("--observations", action="store_true", help="Let the summary and the report show single rows and name firms")
    add("--save", metavar="PATH", help="Write the fit, for axprod.load")
    add("--remove-data", action="store_true", help="Save no rows, and nothing that rests on under five firms")
    add = parser.add_argument_group("The file, if an error asks").add_argument
    add("--encoding", help="Such as cp1252 or cp932")
    add("--sep", type=lambda text: text.replace(r"\t", "\t"), help="The field separator")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--missing", action="append", metavar="CODE", help="Repeatable: what stands for a missing value")
    add("--skip", type=int, metavar="ROWS", help="Rows above the header")
    add("--footer", type=int, metavar="ROWS", help="Rows below the data")
    add("--sheet", help="Of a workbook, or the data frame in an R file")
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
    if several and (arguments.test or arguments.detail or _given(arguments, ("bootstrap", "cv", "report", "save"))):
        raise InputError(
            f"--bootstrap, --test, --cv, --detail, --report and --save are for one fit, but {several} makes several."
        )
    if arguments.sensitivity and (other := _given(arguments, ("method", "form", "degree", "solution", "cov_type"))):
        raise InputError(f"--sensitivity uses the default method. Leave out --{next(iter(other)).replace('_', '-')}.")
    if arguments.seed is not None and not _given(arguments, ("bootstrap", "cv")) and not arguments.test:
        raise InputError("--seed is for draws. Add --bootstrap, --test or --cv, or leave it out.")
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
    from ._io.disk import REPORT, SAVED_FIT, as_path, check_target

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

    from . import datasets, fit_by, read_table, sensitivity
    from ._models import model_call

    formula = arguments.formula
    flagged = [item.name for group in _GROUPS for item in group.declared() if item.metadata["flag"].get("flag", True)]
    options = _given(arguments, flagged)
    parts = []
    options |= {name: dict(pairs) for name, pairs in _given(arguments, ("shares", "expenditures")).items()}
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
    no_names: Any = patsy.EvalEnvironment([{}])
    drawing: dict[str, Any] = {"seed": arguments.seed or 0, "n_jobs": 1 if arguments.jobs is None else arguments.jobs}
    if arguments.sensitivity:
        tables = sensitivity(formula, data, drawing["n_jobs"], by=arguments.by or None, eval_env=no_names, **options)
        _say("\n\n".join([*parts, str(tables)]), sys.stdout)
        return
    options |= _given(arguments, ("method", "cost"))
    if arguments.by:
        parts.append(str(fit_by(formula, data, arguments.by, n_jobs=drawing["n_jobs"], eval_env=no_names, **options)))
        _say("\n\n".join(parts), sys.stdout)
        return
    build, options, fitting = model_call(options)
    result = build(formula, data, eval_env=no_names, **options).fit(**fitting, n_jobs=drawing["n_jobs"])
    draws = None if arguments.bootstrap is None else result.bootstrap(arguments.bootstrap, **drawing)
    parts += [
        result.summary(draws, observations=arguments.observations, detail=arguments.detail),
        *(result.test_shape(null, **drawing).summary() for null in arguments.test),
    ]
    if arguments.cv is not None:
        held_out = result.cross_validate(arguments.cv, **drawing)
        parts.append(f"Root mean squared error in logs for held-out firms, over {arguments.cv} folds: {held_out:.4f}")
    # A full disk must not cost the user the answer, nor a closed pipe the files.
    try:
        _say("\n\n".join(map(str, parts)).replace("summary(detail=True)", "--detail"), sys.stdout)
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
