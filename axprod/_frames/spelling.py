"""The text of a formula: names that Python cannot spell, habits from R and Stata, and parts that do nothing."""

from __future__ import annotations

import keyword
import math
import re
import tokenize
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from .. import _limits
from .._errors import InputError
from .columns import ANY_CASE, column, has_column, is_numeric

Sides = tuple[list[patsy.Term], list[patsy.Term], list[patsy.Term]]
_QUOTED = r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
# A name with one of these may also be a piece of a formula.
_OPERATORS = r"[-+*/:|~(),<>=&%]|^\d+$"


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


def describe(text: str) -> Sides:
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
    sides = describe(text)
    bare = _bare(text)
    codes = [re.sub(r"\s", "", factor.code) for side in sides for term in side for factor in term.factors]
    split_names = [
        name for name in split_names if not name.isdigit() and not any(re.sub(r"\s", "", name) in c for c in codes)
    ]
    for name in dict.fromkeys(split_names):
        yield f"{name} is read as a formula, not as the column of that name. For the column, write {as_typed(name)}."
    for match in re.finditer(r"(?<![\w.])te\((\w+(?:\s*,\s*\w+)+)\)", bare.partition("|")[0]):
        added = " + ".join(re.findall(r"\w+", match[1]))
        yield f"{match[0]} is one input, their product. The fit smooths inputs itself, so write {added}."
    for factor in dict.fromkeys(factor.code for side in sides for term in side for factor in term.factors):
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
        if describe(rest) == sides:
            what = (
                "'-' drops a term, and does not subtract" if match[3] == "-" else "'**' and '^' do not raise to a power"
            )
            left = text[slice(*match.span(1))]
            yield f"{whole} is read as {left} alone: in a formula {what}. For arithmetic, write I({whole})."
