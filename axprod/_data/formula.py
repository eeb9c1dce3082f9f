"""The formula: its text, which terms are output, inputs and controls, and their values at some points."""

from __future__ import annotations

import keyword
import math
import re
import tokenize
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from .. import _limits
from .._arrays import Array
from .._errors import ExtrapolationWarning, InputError, warn
from .._options import choice
from .._surface.kinds import PRODUCTION, Cost, Kind, SeveralOutputs
from .columns import ANY_CASE, as_frame, check_columns, column, has_column, is_numeric, looks_numeric, native, numbers
from .controls import Controls, Evaluated
from .expressions import Expression, Scope, compile_factor
from .lags import Clock, Lagger, Lags

Parts = tuple[list[patsy.Term], list[patsy.Term], list[patsy.Term]]
_QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
# A name with one of these characters may also be a piece of a formula.
_OPERATORS = r"[-+*/:|~(),<>=&%]|^\d+$"

# Answers have columns of these names beside one for each input.
_RESERVED = ("output", "scale", "cost", "interior", "size", "level")
_RESERVED_IF_JOINT = ("scale", "cost", "interior", "determined")


def as_typed(name: str) -> str:
    """A column's name as a formula takes it."""
    plain = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.normalize("NFKC", name) == name
    return name if plain else f"Q({name!r})"


def _bare(text: str) -> str:
    return re.sub(_QUOTED, lambda quoted: "_" * len(quoted[0]), text)


def quote_names(text: str, frame: pd.DataFrame, doubtful: bool) -> tuple[str, list[str]]:
    """The text with Q() around names in backticks and columns that need it, and those columns.

    A name that could also be read as a piece of a formula is quoted only if `doubtful`.
    """
    labels = [str(name) for name in (*frame.columns, *frame.index.names) if name is not None]
    odd = [name for name in labels if name.strip() and as_typed(name) != name and name not in ("0", "1")]
    odd = [name for name in odd if name.casefold() in text.casefold() and not re.fullmatch(_QUOTED, name)]
    odd = [name for name in odd if doubtful or not (re.search(_OPERATORS, name) or keyword.iskeyword(name))]
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    pattern = rf"`(?P<ticked>[^`]+)`|(?<![\w.])(?P<name>{names})(?![\w.(])|{_QUOTED}"
    found: list[str] = []

    def quoted(match: re.Match[str]) -> str:
        found.extend([match["name"]] if match["name"] else [])
        return f"Q({name!r})" if (name := match["ticked"] or match["name"]) else match[0]

    return re.sub(pattern, quoted, text, flags=re.IGNORECASE if frame.attrs.get(ANY_CASE) else 0), found


def _interactions(text: str, frame: pd.DataFrame) -> str:
    """Stata's sector#year and fixest's sector^year, whose columns are categories unless they say otherwise."""
    bare = _bare(text)
    part = rf"(?:Q\({_QUOTED}\)|[\w.]+(?![\w.(]))"

    def respelt(match: re.Match[str]) -> str:
        names = [name.strip() for name in re.split(r"##?|\^", match[0])]
        inside = bare.count("(", 0, match.start()) > bare.count(")", 0, match.start())
        if "^" in match[0]:
            columns = [column(frame, name) for name in names if has_column(frame, name)]
            known = len(columns) + match[0].count("Q(") == len(names)
            # Between True and False, '^' is Python's "either but not both".
            if inside or not known or (columns and all(values.dtype.kind == "b" for values in columns)):
                return match[0]
        terms = [name if re.match(r"[ic]\.", name) else f"C({name})" for name in names]
        return ("*" if "##" in match[0] else ":").join(terms)

    chain = rf"(?<![\w.]){part}(?:\s*(?:##?|\^)\s*{part})+"
    return re.sub(f"(?P<chain>{chain})|{_QUOTED}", lambda match: respelt(match) if match["chain"] else match[0], text)


def with_habits(text: str, frame: pd.DataFrame, caller: Any) -> str:
    """Stata's i.year, c.age, L.K and '#', and R's as.factor() and '^', in patsy's spelling."""

    def respelt(match: re.Match[str]) -> str:
        prefix = match["prefix"]
        name = match["name"]
        if not prefix:
            return "C(" if match["factor"] else "**" if match["power"] else match[0]
        if not has_column(frame, name) or hasattr(caller.get(prefix), name):
            return match[0]
        if prefix in ("i", "c"):
            return match[0] if has_column(frame, prefix) else name if prefix == "c" else f"C({name})"
        if has_column(frame, prefix) and hasattr(pd.Series, name) and name not in ("size", "T"):
            return match[0]
        if prefix[0] in "lL":
            return f"lag({name}, {prefix[1:]})" if prefix[1:] else f"lag({name})"
        raise InputError(
            f"{match[0]} looks like Stata's difference or lead. For a difference write I({name} - lag({name})), and "
            "compute a lead as a column."
        )

    habits = (
        r"(?<![\w.])(?P<prefix>[ic]|[lLdDfF]\d*)\.(?P<name>\w+)(?![\w(])"
        r"|(?P<factor>\bas\.factor\s*\()|(?P<power>\^(?=\s*-?[\d.]))"
    )
    text = re.sub(f"{_QUOTED}|{habits}", respelt, _interactions(text, frame))
    if re.search(r"[~+|]\s*\.\s*($|[-+|])", _bare(text)):
        output = text.partition("~")[0].strip()
        others = [as_typed(str(name)) for name, values in frame.items() if is_numeric(values)]
        listed = ", ".join([name for name in others if name != output][:12])
        raise InputError(
            f"'.' would make an input of every column, codes and years too. Join the inputs with '+', from {listed}."
        )
    return text


def _count_terms(node: Any) -> float:
    """A bound on the number of terms that a part of a formula expands to."""
    counts = [_count_terms(part) for part in node.args]
    if len(counts) < 2:
        return sum(counts) or 1.0
    first, second = counts
    if node.type == "**":
        power = int(re.sub(r"\D", "", str(getattr(node.args[1].token, "extra", ""))[:4]) or 1)
        count = math.pow(first, min(power, first, 50))
    else:
        count = first + second + first * second * (node.type in "*:")
    if count > _limits.TERMS:
        raise InputError(f"The formula expands to over {_limits.TERMS:,} terms. List those that you need with '+'.")
    return count


def describe(text: str) -> Parts:
    """The terms left of '~', those right of it, and those after '|'."""
    bare = _bare(text)
    depth = np.cumsum([(sign in "([{") - (sign in ")]}") for sign in bare])
    bars = [k for k, sign in enumerate(bare) if sign == "|" and depth[k] == 0]
    if len(bars) > 1:
        raise InputError(
            "The formula has more than one '|'. For 'va ~ free | state | proxy', write 'va ~ L + K' and pass free='L' "
            "and proxy='M'. What follows '|' are controls, joined with '+': 'va ~ L + K | a + C(b)'."
        )
    try:
        trees = [
            parse_formula(part) for part in ([text[: bars[0]], "~" + text[bars[0] + 1 :]] if bars else [text, "~1"])
        ]
        for tree in trees:
            _count_terms(tree)
        main, after = map(patsy.ModelDesc.from_formula, trees)
    except InputError:
        raise
    except (patsy.PatsyError, SyntaxError, AssertionError, ValueError, RecursionError, tokenize.TokenError) as error:
        cause = (
            "it has too many terms"
            if isinstance(error, RecursionError)
            else getattr(error, "message", "it is malformed")
        )
        raise InputError(
            f"The formula {text!r:.200} cannot be read: {cause}. It should look like 'va ~ L + K'."
        ) from None
    right, controls = ([term for term in side.rhs_termlist if term.factors] for side in (main, after))
    return main.lhs_termlist, right, controls


def idle_parts(text: str, split_names: list[str]) -> Iterator[str]:
    """Where a formula does not do what it seems to. `split_names` are columns that it reads as several pieces."""
    parts = describe(text)
    bare = _bare(text)
    codes = [re.sub(r"\s", "", factor.code) for part in parts for term in part for factor in term.factors]
    split_names = [
        name for name in split_names if not name.isdigit() and not any(re.sub(r"\s", "", name) in c for c in codes)
    ]
    for name in dict.fromkeys(split_names):
        yield f"{name} is read as a formula, not as the column of that name. For the column, write {as_typed(name)}."
    for match in re.finditer(r"(?<![\w.])te\((\w+(?:\s*,\s*\w+)+)\)", bare.partition("|")[0]):
        added = " + ".join(re.findall(r"\w+", match[1]))
        yield f"{match[0]} is one input, their product. The fit smooths inputs itself, so write {added}."
    for factor in dict.fromkeys(factor.code for part in parts for term in part for factor in term.factors):
        if re.search(r"\.\s*(shift|diff|pct_change|roll|rolling)\(", _bare(factor)) and "groupby" not in factor:
            yield (
                f"{factor} runs down the rows as they stand, across firms and gaps. lag(x) goes by firm and period, "
                "and I(x - lag(x)) is a difference."
            )
    term = r"[\w.]+(?:\([^()]*\))?"
    for match in re.finditer(rf"(?=(?<![\w.])({term})(\s*(-|\*\*)\s*({term})))", bare):
        whole = text[match.start(1) : match.end(2)]
        rest = text[: match.start(2)] + text[match.end(2) :]
        if match[4] in ("0", "1") or any(name in whole or whole in name for name in split_names):
            continue
        if describe(rest) == parts:
            what = (
                "'-' drops a term, and does not subtract" if match[3] == "-" else "'**' and '^' do not raise to a power"
            )
            left = text[slice(*match.span(1))]
            yield f"{whole} is read as {left} alone: in a formula {what}. For arithmetic, write I({whole})."


@dataclass(frozen=True)
class Terms:
    """The factors of a formula on the estimation data. Each control or determinant lists keys of `factors`.

    The `inputs` are all the columns of x, whatever the `kind`. The `output` of several is their joint name and sum.
    """

    text: str
    scope: Scope
    output: Evaluated
    inputs: list[Evaluated]
    controls: list[list[str]]
    factors: dict[str, Evaluated]
    suspicions: tuple[str, ...] = ()
    lags: Lags = Lags()
    determinants: Sequence[list[str]] = ()
    kind: Kind = PRODUCTION


@dataclass(frozen=True)
class Points:
    """Complete rows in the user's units, and where they lie among all the rows of `index`.

    `categories` has their codes in the absorbed terms. Without it they are at the average. If inputs are augmented,
    `trend` counts the periods since the reference, where they are without it.
    """

    x: Array
    controls: Array
    index: pd.Index
    complete: Array
    held: dict[str, Any]
    categories: Array | None = None
    trend: Array | None = None

    def take(self, rows: Array) -> Points:
        """Some of the complete rows, numbered from zero."""
        x = self.x[rows]
        categories = None if self.categories is None else self.categories[rows]
        trend = None if self.trend is None else self.trend[rows]
        complete = np.ones(len(x), bool)
        return Points(x, self.controls[rows], pd.RangeIndex(len(x)), complete, self.held, categories, trend)


@dataclass(frozen=True)
class Formula:
    text: str
    output: Expression
    inputs: tuple[Expression, ...]
    controls: Controls
    lags: Lags = Lags()
    kind: Kind = PRODUCTION
    clock: Clock | None = None

    @property
    def roles(self) -> list[str]:
        return self.kind.roles_of(len(self.inputs))

    @property
    def names(self) -> list[str]:
        reserved = _RESERVED if self.kind == PRODUCTION else _RESERVED_IF_JOINT
        pairs = zip(self.inputs, self.roles, strict=True)
        return [f"{item.name} ({role})" if item.name in reserved else item.name for item, role in pairs]

    @property
    def exog_names(self) -> list[str]:
        return self.named("input") or self.names

    def named(self, role: str) -> list[str]:
        return [name for name, own in zip(self.names, self.roles, strict=True) if own == role]

    def label(self, name: Any) -> Any:
        """What an input is called in the answers. The user may call it that, or by its own name."""
        return next((label for label, item in zip(self.names, self.inputs, strict=True) if item.name == name), name)

    def position(self, option: str, name: Any, role: str = "input") -> int:
        return self.names.index(choice(option, self.label(name) if isinstance(name, str) else name, self.named(role)))

    @property
    def expressions(self) -> list[Expression]:
        controls = [factor.expression for factor in self.controls.factors]
        return [self.output, *self.inputs, *controls, *(lag.expression for lag in self.lags.terms)]

    def frame(self, points: Any, scope: Scope) -> pd.DataFrame:
        """Points as a table, with any lags. An array's columns are the inputs in the formula's order."""
        points = native(points)
        if isinstance(points, np.ndarray | list | tuple) and not getattr(getattr(points, "dtype", 0), "names", None):
            array = np.asarray(points) if isinstance(points, np.ndarray) else np.array(points, object)
            array = array[:, None] if array.ndim == 1 == len(self.inputs) else np.atleast_2d(array)
            if array.ndim != 2 or array.shape[1] != len(self.inputs):
                raise InputError(f"An array of points needs one column for each input: {', '.join(self.names)}.")
            points = pd.DataFrame(array, columns=self.names)
        if isinstance(points, pd.Series) and len(self.inputs[self.kind.ray]) == 1:
            name = self.inputs[0].name
            if not any(variable in points.index for variable in (name, *self.inputs[0].variables)):
                points = points.to_frame(points.name if points.name in self.inputs[0].variables else name)
        frame = as_frame(points, "The points")
        labels = zip(self.names, self.inputs, strict=True)
        relabelled = {label: item.name for label, item in labels if label != item.name and label in frame.columns}
        if relabelled:
            frame = frame.drop(columns=list(relabelled.values()), errors="ignore").rename(columns=relabelled)
        return self.lags.added(frame, scope)

    def points(self, points: Any, scope: Scope, need_controls: bool, usual: Sequence[float] = ()) -> Points:
        """Evaluate the inputs and controls. Controls that are left out, unless needed, take their reference.

        Likewise the last columns take their `usual` values, if all of those are left out.
        """
        frame = self.frame(points, scope)
        last = self.inputs[len(self.inputs) - len(usual) :]
        given = any(has_column(frame, name) for item in last for name in (item.name, *item.variables))
        stand_ins = {} if given else {item.name: value for item, value in zip(last, usual, strict=True)}
        frame = frame.assign(**stand_ins) if stand_ins else frame
        self.lags.check([*self.inputs, *(item.expression for item in self.controls.factors if need_controls)], frame)
        x = np.column_stack([single_column(scope.evaluate(item, frame), item.name) for item in self.inputs])
        check_columns(x, self.names, self.roles, frame.index)
        controls, categories, held = self.control_values(frame, scope, need_controls)
        complete = ~(np.isnan(x).any(axis=1) | np.isnan(controls).any(axis=1) | np.isnan(categories).any(axis=1))
        trend = None if self.clock is None else self.clock.trend_of(frame, need_controls)
        if trend is not None:
            complete &= ~np.isnan(trend)
            trend = trend[complete]
        if not complete.all():
            x = x[complete]
            controls = controls[complete]
            categories = categories[complete]
        return Points(x, controls, frame.index, complete, stand_ins | held, categories.astype(int), trend)

    def control_values(self, frame: pd.DataFrame, scope: Scope, needed: bool) -> tuple[Array, Array, dict[str, Any]]:
        """The control matrix, the absorbed codes, and the reference values that stood in for factors left out."""
        held: dict[str, Any] = {}
        encoded = []
        left_out = set()
        inputs = {name for item in self.inputs for name in item.variables}
        for factor in self.controls.factors:
            item = factor.expression
            given = has_column(frame, item.name) or any(has_column(frame, name) for name in {*item.variables} - inputs)
            given = given or bool(item.variables and all(has_column(frame, name) for name in item.variables))
            if given or (needed and not factor.optional):
                encoded.append(factor.encode(scope.evaluate(item, frame)))
            else:
                encoded.append(np.tile(factor.reference, (len(frame), 1)))
                held |= Controls((factor,)).reference_values
                left_out.add(len(encoded) - 1)
        categories = self.controls.categories(encoded, len(frame))
        for term, codes in zip(self.controls.absorbed, categories.T, strict=True):
            if left_out.isdisjoint(term.factors) and (unknown := int(np.sum(codes < 0))):
                warn(
                    f"{unknown:,} of {len(frame):,} points are in categories of {term.name} for which the fit holds no "
                    "effect. They are given the average effect.",
                    ExtrapolationWarning,
                )
        return self.controls.matrix(encoded, len(frame)), categories, held


def single_column(table: pd.DataFrame, name: str) -> Array:
    if table.shape[1] != 1:
        raise InputError(
            f"{name!r} has {table.shape[1]} columns, but the output and each input must be one. Controls go after '|'."
        )
    return numbers(table.iloc[:, 0], name)


def read_formula(text: Any, rows: Lagger, cost: bool = False) -> Terms:
    """Evaluate a formula's factors on the chosen rows, looking up other names among the caller's.

    That of a `cost` has the outputs on its right. A column such as K-net is taken for a column only if the formula
    cannot be read otherwise.
    """
    if not isinstance(text, str):
        raise InputError("The formula must come first and be text, as in prodfun('va ~ L + K', data).")
    if len(text) > _limits.FORMULA_LENGTH:
        raise InputError(
            f"The formula is over {_limits.FORMULA_LENGTH:,} characters long. Use C() for sets of dummies."
        )
    frame = rows.frame
    caller = rows.caller
    (plain, sure), (quoted, named) = (quote_names(text, frame, doubtful) for doubtful in (False, True))
    try:
        return _read(text, with_habits(plain, frame, caller), [name for name in named if name not in sure], rows, cost)
    except InputError:
        if quoted == plain:
            raise
    return _read(text, with_habits(quoted, frame, caller), [], rows, cost)


def _read(text: str, spelt: str, split_names: list[str], rows: Lagger, cost: bool) -> Terms:
    left, right, after = describe(spelt)
    if cost and [len(term.factors) for term in left] != [1]:
        raise InputError(f"The formula {text!r} needs one cost left of '~', as in 'cost ~ output' or 'I(a + b) ~ y'.")
    if {len(term.factors) for term in left} != {1}:
        raise InputError(
            f"The formula {text!r} needs one output left of '~', as in 'va ~ L + K', or several joined with '+'."
        )
    scope = Scope()
    factors, lags = _evaluated(left + right + after, rows, scope)
    inputs = []
    controls = []
    for term in right:
        codes = [factor.code for factor in term.factors]
        if all(factors[code].categorical for code in codes):
            controls.append(codes)
        elif len(codes) == 1:
            inputs.append(factors[codes[0]])
        else:
            raise InputError(
                f"The interaction {term.name()!r} is not needed: the fit lets inputs interact on its own. "
                "List the inputs with '+', as in 'va ~ L + K', put controls after '|', and arithmetic inside I()."
            )
    controls += [[factor.code for factor in term.factors] for term in after]
    suspicions = tuple(idle_parts(spelt, split_names))
    outputs = [factors[term.factors[0].code] for term in left]
    kind = Cost(len(inputs), 0) if cost else PRODUCTION
    terms = Terms(text, scope, outputs[0], inputs, controls, factors, suspicions, lags, kind=kind)
    return _checked(terms, outputs, rows.chosen)


def _checked(terms: Terms, outputs: list[Evaluated], frame: pd.DataFrame) -> Terms:
    if len(outputs) > 1:
        name, code = (" + ".join(getattr(item.expression, part) for item in outputs) for part in ("name", "code"))
        variables = tuple(dict.fromkeys(variable for item in outputs for variable in item.expression.variables))
        total = sum(single_column(item.table, item.expression.name) for item in outputs)
        output = Evaluated(Expression(name, code, variables), pd.DataFrame(total))
        kind = SeveralOutputs(len(terms.inputs), len(outputs))
        terms = replace(terms, output=output, inputs=terms.inputs + outputs, kind=kind)
    check_terms(terms, frame)
    return terms


def _evaluated(terms: list[Any], rows: Lagger, scope: Scope) -> tuple[dict[str, Evaluated], Lags]:
    """The factors of patsy's terms, by their code."""
    written = dict.fromkeys(factor.code for term in terms for factor in term.factors)
    lags = rows.lags([lag for code in written for lag in rows.add(code, scope)])
    frame = rows.chosen
    factors = {}
    for code in written:
        expression, coding = compile_factor(code, frame, rows.caller, scope)
        factors[code] = Evaluated(expression, scope.evaluate(expression, frame, fitting=True), coding)
    return factors, lags


def further_terms(text: str, rows: Lagger, option: str, scope: Scope) -> tuple[list[list[str]], dict[str, Evaluated]]:
    """The terms of an option that is the right side of a formula, and their factors."""
    text = text.strip().removeprefix("~")
    if len(text) > _limits.FORMULA_LENGTH or "~" in text:
        raise InputError(f"{option}= must be terms joined with '+', as in {option}='age + C(region)'.")
    _, right, after = describe(with_habits(quote_names(f"~ {text}", rows.frame, False)[0], rows.frame, rows.caller))
    if after:
        raise InputError(f"{option}= has no use for '|'. Join its terms with '+'.")
    return [[factor.code for factor in term.factors] for term in right], _evaluated(right, rows, scope)[0]


def check_terms(terms: Terms, frame: pd.DataFrame) -> None:
    for item in (terms.output, *terms.inputs):
        name = item.expression.name
        if re.match(r"(I\(|lag\()*(np\.)?(log|log10|log2|log1p|ln)\(", item.expression.code.replace("Q('lag(", "lag(")):
            raise InputError(f"{name!r} is a logarithm, but the model wants output and inputs in levels: 'va ~ L + K'.")
        for variable in item.expression.variables:
            # Adding two columns of text joins them without complaint.
            if not is_numeric(item.table.iloc[:, 0]) and looks_numeric(column(frame, variable)):
                numbers(column(frame, variable), variable)
    roles = terms.kind.roles_of(len(terms.inputs))
    needed = terms.kind.roles[0]
    for role, most in {"input": _limits.INPUTS, "output": _limits.OUTPUTS, "price": _limits.INPUTS}.items():
        if not (role == needed) <= (count := roles.count(role)) <= most:
            others = ", ".join(terms.factors[code].expression.name for term in terms.controls for code in term)
            hint = f" These were taken as controls: {others}." if others and not count else " Add some together."
            raise InputError(
                f"The model needs 1 to {most} numeric {role}s, but has {count}.{hint * bool(count or others)}"
            )
    codes = [item.expression.code for item in (terms.output, *terms.inputs)]
    codes += [
        terms.factors[code].expression.code for code in dict.fromkeys(code for term in terms.controls for code in term)
    ]
    for item in (terms.output, *terms.inputs):
        if codes.count(item.expression.code) > 1:
            roles_open = "the cost, an output, a price" if needed == "output" else "the output, an input"
            raise InputError(f"{item.expression.name!r} has two roles. Make it {roles_open} or a control.")


def terms_of_columns(frame: pd.DataFrame, outputs: list[str], regressors: list[str], controls: list[str]) -> Terms:
    """Terms for the array constructor. Categorical regressors are controls, as in a formula."""
    factors = {name: Evaluated(Expression.of_column(name), column(frame, name).to_frame()) for name in frame.columns}
    controls = [name for name in regressors if factors[name].categorical] + controls
    inputs = [name for name in regressors if name not in controls]
    text = f"{' + '.join(outputs)} ~ {' + '.join(inputs)}" + (f" | {' + '.join(controls)}" if controls else "")
    left, right = ([factors[name] for name in names] for names in (outputs, inputs))
    return _checked(Terms(text, Scope(), left[0], right, [[name] for name in controls], factors), left, frame)


def take_rows(item: Evaluated, keep: Array) -> Evaluated:
    return replace(item, table=item.table[keep])
