"""Text, HTML, LaTeX and CSV of a summary. statsmodels' own writers pass markup in names straight through.

Tables as LaTeX that needs only booktabs, and that stays within the text width of a standard class.

A wide table is set smaller and its long names wrap. One that is still too wide, or too long, continues in parts.
"""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import InputError
from .tables import Table

# In ems of the normal and of the small type: the text width of the article class at any size, less a little.
_NORMAL = 32.0
_SMALL = 38.5
_GAP = 1.0
_LINES = 34
# A table is split before the first column, or a word in another, is squeezed below this. The first holds
# the longest word of our own labels.
_STUB = 9.5
_WORD = 6.0
# Upper bounds for the widths of Computer Modern's letters.
_WIDTHS = {"MW@%&": 1.05, "mw+=<>#_-": 0.84, "0123456789": 0.5, " .,:;()[]'ijlftr": 0.4, "abcdeghknopqsuvxyz": 0.56}
_WIDTH_OF = {sign: width for signs, width in _WIDTHS.items() for sign in signs}
_BETWEEN = "\n\\par\\smallskip\n"
_NUMBER = r"-?(\d[\d,]*(\.\d+)?(e[+-]\d+)?|inf)"
_FIGURES = re.compile(rf"{_NUMBER}|\({_NUMBER}\)|\[{_NUMBER}, {_NUMBER}\]")
_PIECES = re.compile(r"[^\W_]*[\W_]|[^\W_]+")
_ESCAPES = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*`"}
_ESCAPES |= {
    sign: f"\\text{name}{{}}"
    for sign, name in zip("\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True)
}


def _ems(text: str) -> float:
    return sum(_WIDTH_OF.get(sign, 0.8 if sign.isascii() else 1.0) for sign in text)


def escape(text: str, room: float = _NORMAL / 2) -> str:
    """A word wider than `room` may break after any sign, and if need be after any letter."""

    def plain(part: str) -> str:
        return re.sub("-(?=-)", "-{}", part.translate(str.maketrans(_ESCAPES)))

    def breakable(word: str) -> str:
        parts = [word] if _ems(word) <= room else _PIECES.findall(word)
        return r"\allowbreak{}".join(plain(bit) for part in parts for bit in ([part] if _ems(part) <= room else part))

    return " ".join(map(breakable, "".join(sign if sign.isprintable() else " " for sign in text).split()))


def _cell(text: str, room: float, align: str) -> str:
    if _FIGURES.fullmatch(text):
        return re.sub(r"(?<!e)-", r"\\textminus{}", escape(text, np.inf))
    if _ems(text) <= room + 1e-9:
        return escape(text, np.inf)
    side = {"l": "raggedright", "r": "raggedleft", "c": "centering"}[align]
    return rf"\parbox[t]{{{room:.1f}em}}{{\{side} {escape(text, room)}\strut}}"


def _needs(table: Table) -> tuple[Array, Array]:
    """The least width of each column, and that at which nothing in it wraps."""
    rows = [row[:-1] if len(row) < len(table.aligns) else row for row in table.lines()]
    columns = [[row[k] for row in rows if k < len(row)] for k in range(len(table.aligns))]

    def least(cell: str) -> float:
        pieces = [cell] if _FIGURES.fullmatch(cell) else [bit.strip() for bit in _PIECES.findall(cell)]
        return min(max(map(_ems, pieces), default=0.0), np.inf if _FIGURES.fullmatch(cell) else _WORD)

    narrow, full = (np.array([max(map(measure, cells), default=0.0) for cells in columns]) for measure in (least, _ems))
    narrow[0] = min(full[0], _STUB)
    return narrow, full


def _side_by_side(table: Table) -> list[Table]:
    """As few tables as fit across the page, each with the first column."""
    least = _needs(table)[0]
    others = np.arange(1, len(table.aligns))
    for count in range(1, len(others) + 1):
        groups = np.array_split(others, count)
        if all(least[0] + np.sum(least[group] + _GAP) <= _SMALL for group in groups):
            break

    def part(group: Array) -> Table:
        def pick(row: Any) -> list[str]:
            return [row[0], *row[group[0] : group[-1] + 1]]

        header = table.header and pick(table.header)
        rows = list(map(pick, table.rows))
        return replace(table, header=header, rows=rows, aligns="".join(pick(table.aligns)))

    return list(map(part, groups))


def _tabulars(table: Table) -> list[tuple[str, float]]:
    """Each part, and about how many lines it takes. A row with no label stays below the one before."""
    least, full = _needs(table)
    small = np.sum(full + _GAP) - _GAP > _NORMAL
    page = _SMALL if small else _NORMAL
    # Columns that want little get it all, and the rest share what is left.
    caps = [cap for cap in np.arange(0, page, 0.1) if np.sum(np.minimum(full, least + cap) + _GAP) - _GAP <= page]
    widths = np.minimum(full, least + max(caps, default=0.0))

    def line(row: list[str]) -> tuple[str, float]:
        rooms = list(widths[: len(row)])
        span = len(widths) - len(row) + 1
        if span > 1:
            rooms[-1] = page - np.sum(widths[: len(row) - 1] + _GAP)
        cells = [_cell(*parts) for parts in zip(row, rooms, table.aligns if span == 1 else "ll", strict=True)]
        if span > 1:
            cells[-1] = rf"\multicolumn{{{span}}}{{l@{{}}}}{{{cells[-1]}}}"
        fill = max(_ems(cell) / (room + 1e-6) for cell, room in zip(row, rooms, strict=True))
        return " & ".join(cells) + r" \\", (np.ceil(1.2 * fill) if fill > 1 else 1) * (0.85 if small else 1.0)

    start = ["{" + r"\footnotesize" * int(small) + r"\setlength{\tabcolsep}{4pt}%"]
    start += [rf"\begin{{tabular}}{{@{{}}{table.aligns}@{{}}}}", r"\toprule"]
    lines = list(map(line, table.lines()))
    top = 2.0
    if table.header:
        start = [*start, lines[0][0], r"\midrule"]
        top = top + lines.pop(0)[1]
    parts = [list(start)]
    heights = [top]
    for number, (text, height) in enumerate(lines):
        if heights[-1] > _LINES and table.rows[number][0]:
            parts = [*parts, list(start)]
            heights = [*heights, top]
        parts[-1] += [r"\midrule"] * bool(number in table.rules and heights[-1] > top) + [text]
        heights[-1] += height
    return [("\n".join([*part, r"\bottomrule", r"\end{tabular}}"]), h) for part, h in zip(parts, heights, strict=True)]


def _blocks(table: Table, titled: bool) -> list[tuple[str, float]]:
    (first, height), *rest = [block for part in _side_by_side(table) for block in _tabulars(part)]
    title = rf"\textbf{{{escape(table.title)}}}\par\nopagebreak\smallskip" + "\n"
    return [(title + first, height + 1 + _ems(table.title) / _NORMAL) if titled else (first, height), *rest]


def tabulars(table: Table) -> str:
    return _BETWEEN.join(text for text, _ in _blocks(table, False))


def document(tables: list[Table], notes: list[str], caption: Any, label: Any) -> str:
    """Floats, if there is a caption or a label. The caption then takes the place of a lone table's title."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.+/-]+", label, re.ASCII)):
        raise InputError(f"label={label!r} may hold only letters, digits and : . + / - _, as in 'tab:main'.")
    floating = caption is not None or label is not None
    blocks = [block for table in tables for block in _blocks(table, len(tables) > 1 or not floating)]
    below = "{\\footnotesize\\raggedright\n" + "\\par\n".join(map(escape, notes)) + "\\par}\n" if notes else ""
    if not floating:
        return "".join(f"\\begin{{center}}\n{text}\n\\end{{center}}\n" for text, _ in blocks) + below
    blocks += [(below.strip(), sum(1 + _ems(note) / _SMALL for note in notes))] * bool(notes)
    top = rf"\caption{{{escape(tables[0].title if caption is None else str(caption))}}}"
    pages = [[top + ("" if label is None else rf"\label{{{label}}}")]]
    used = 0.0
    for text, height in blocks:
        if used and used + height > _LINES + 6:
            pages = [*pages, [r"\tablename~\thetable, continued"]]
            used = 0.0
        pages[-1].append(text)
        used += height
    return "".join(f"\\begin{{table}}[htbp]\n\\centering\n{_BETWEEN.join(page)}\n\\end{{table}}\n" for page in pages)


# Importing statsmodels adds warning filters, which are the user's to set.
with warnings.catch_warnings():
    from statsmodels.iolib.summary import Summary
    from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LIVE = r"\s*([=+@]|\([\d.,]+\)$|-(?!([\d.,]+(e[+-]\d+)?|inf)$))"


def _csv(rows: list[list[str]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula, or reading (0.1) as -0.1."""
    stream = io.StringIO()
    for row in rows:
        cells = ["'" + cell if re.match(_LIVE, cell) else cell for cell in row]
        csv.writer(stream, lineterminator="\n").writerow(cells)
    return stream.getvalue()


class EscapedTable(SimpleTable):
    def __init__(self, table: Table) -> None:
        super().__init__(table.rows, table.header, title=table.title)
        self._table = table
        self._rows = [table.header, *table.rows] if table.header else table.rows

    def __reduce__(self) -> tuple[Any, ...]:
        return EscapedTable, (self._table,)

    def as_text(self, **_: Any) -> str:
        table = self._table
        cut = table.lines()
        sized = [row[:-1] if len(row) < len(table.aligns) else row for row in cut]
        widths = [max((len(row[k]) for row in sized if k < len(row)), default=0) for k in range(len(table.aligns))]
        room = max(_WIDTH - sum(widths), 2 * (len(widths) - 1))
        gap = " " * (room // (len(widths) - 1) if "r" in table.aligns else 2)
        widths[0] += room % (len(widths) - 1) * ("r" in table.aligns)
        lines = [
            gap.join(c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in zip(row, widths, table.aligns, strict=False))
            for row in cut
        ]
        lines = [line.rstrip() for line in lines]
        width = max(_WIDTH, *map(len, lines))
        for place in sorted(table.rules, reverse=True):
            lines.insert(place + bool(table.header), "-" * width)
        lines[1:1] = ["-" * width] * bool(table.header)
        return "\n".join([table.title.center(width).rstrip(), "=" * width, *lines])

    def as_html(self, **_: Any) -> str:
        table = self._table

        def line(number: int, row: list[str]) -> str:
            tag = "th" if number < 0 else "td"
            cells = []
            for k, (cell, align) in enumerate(zip(row, table.aligns, strict=False)):
                span = len(table.aligns) - k if k == len(row) - 1 else 1
                side = "left" if align == "l" or span > 1 else "right"
                spanning = f" colspan={span}" * (span > 1)
                cells.append(f'<{tag} style="text-align: {side}"{spanning}>{html.escape(cell)}</{tag}>')
            ruled = ' style="border-top: 1px solid"' * (number in table.rules)
            return f"<tr{ruled}>{''.join(cells)}</tr>"

        lines = [line(number, row) for number, row in enumerate(table.lines(), -bool(table.header))]
        return "\n".join(
            ['<table class="simpletable">', f"<caption>{html.escape(table.title)}</caption>", *lines, "</table>"]
        )

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return document([self._table], [], None, None) if center else tabulars(self._table)

    def as_csv(self, **_: Any) -> str:
        return _csv([[self._table.title], *self._rows])


class EscapedSummary(Summary):
    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = [EscapedTable(table) for table in tables]
        self.add_extra_txt([" ".join(note.splitlines()) for note in notes])

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        notes = "\n".join(textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self._notes)
        return "\n\n".join(filter(None, [*(table.as_text() for table in self.tables), notes]))

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self, caption: str | None = None, label: str | None = None, table: int | str | None = None) -> str:
        """With a caption or a label, a float. `table` picks one, by its position or the start of its title."""
        tables = [item._table for item in self.tables]
        if table is None:
            return document(tables, self._notes, caption, label)
        titles = [item.title.casefold() for item in tables]
        found = [k for k, title in enumerate(titles) if k == table or title.startswith(str(table).casefold())]
        if len(found) != 1:
            listed = ", ".join(f"{k} or {item.title!r}" for k, item in enumerate(tables))
            raise InputError(f"table={table!r} does not pick one table. Choose from {listed}.")
        # A table that goes on its own keeps the warnings, and the note on its standard errors.
        notes = [note for note in self._notes if len(tables) == 1 or note.startswith(("Warning:", "(Standard errors)"))]
        return document([tables[found[0]]], notes, caption, label)

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])
