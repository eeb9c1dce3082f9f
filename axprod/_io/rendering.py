"""Text, HTML, LaTeX and CSV of a summary. statsmodels' own writers pass markup in names straight through.

pandas' Styler writes the HTML and the LaTeX, which needs only booktabs. A table that is too wide or too long for the
page of a standard class continues in further parts.
"""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import warnings
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .tables import MORE, Table

# Importing statsmodels adds warning filters, which are the user's to set.
with warnings.catch_warnings():
    from statsmodels.iolib.summary import Summary
    from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_NARROWEST = 22
_LIVE = r"\s*([=+@]|\([\d.,]+\)$|-(?!([\d.,]+(e[+-]\d+)?|inf)$))"

# A page of LaTeX holds this many digits across in small type, and this many lines. A longer cell than `_WRAPPED` wraps.
_ACROSS = 80
_DOWN = 36
_WRAPPED = 32
_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)
_BETWEEN = "\n\\par\\smallskip\n"


def _text(table: Table) -> str:
    """Within the width of a terminal if it can be, by wrapping the widest column of words."""
    rows = [table.header, *table.rows] if table.header else table.rows
    # A label that has nothing beside it may run across the table.
    sized = [row for row in rows if any(row[1:])] or rows
    widths = [max(len(row[k]) for row in sized) for k in range(len(table.aligns))]
    gaps = len(widths) - 1
    words = max((k for k, align in enumerate(table.aligns) if align == "l"), key=widths.__getitem__)
    excess = sum(widths) + 2 * gaps - _WIDTH
    if excess > 0 and widths[words] - excess >= _NARROWEST:
        widths[words] -= excess
    room = max(_WIDTH - sum(widths), 2 * gaps)
    gap = " " * (room // gaps if "r" in table.aligns else 2)
    widths[0] += room % gaps * ("r" in table.aligns)
    width = max(_WIDTH, sum(widths) + len(gap) * gaps)
    lines = [*(line.center(width) for line in textwrap.wrap(table.title, width)), "=" * width]
    for number, row in enumerate(rows, -bool(table.header)):
        if number in table.rules or (table.header and number == 0):
            lines.append("-" * width)
        first, *more = textwrap.wrap(row[words], widths[words] if any(row[1:]) else width) or [""]
        for cells in ([*row[:words], first, *row[words + 1 :]], *([*[""] * words, part] for part in more)):
            parts = zip(cells, widths, table.aligns, strict=False)
            lines.append(gap.join(cell.ljust(size) if side == "l" else cell.rjust(size) for cell, size, side in parts))
    return "\n".join(line.rstrip() for line in lines)


def _styler(header: list[str] | None, rows: list[list[str]]) -> Any:
    styler = pd.DataFrame(rows, dtype=object).style.hide(axis="index")
    return styler.format_index(header.__getitem__, axis="columns") if header else styler.hide(axis="columns")


def _html(table: Table) -> str:
    header = table.header and list(map(html.escape, table.header))
    aligns = {"l": "text-align: left", "r": "text-align: right"}
    styles = [
        {"selector": f".col{k}", "props": aligns[align] + "; padding: .15em .6em"}
        for k, align in enumerate(table.aligns)
    ]
    styles += [{"selector": f".row{k}", "props": "border-top: 1px solid"} for k in table.rules]
    styler = _styler(header, table.rows).format(html.escape).set_table_styles(styles)
    # The styles are tied to an id, which must differ between tables and yet be the same in every run.
    name = f"{zlib.crc32(ascii(table).encode()):x}"
    return styler.set_uuid(name).to_html(caption=html.escape(table.title), table_attributes='class="simpletable"')


def _escaped(text: str) -> str:
    """Styler's own escaping leaves brackets, bars and the signs of comparison, which LaTeX misreads."""
    plain = " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())
    return re.sub("-(?=-)", "-{}", plain.translate(_ESCAPES))


def _length(text: str) -> float:
    """In digits. A capital may be twice as wide, and punctuation is narrower."""
    return len(text) + len(re.findall("[A-Z%&@mw_]", text)) - 0.35 * len(re.findall(r"[- .,:;()[\]|ijlft]", text))


def _latex_cell(text: str) -> str:
    if _length(text) <= _WRAPPED or re.fullmatch(r"[-+\d.,e ()[\]]*", text):
        return re.sub(r"(?<![\w}])-(?=\d|inf)", r"\\textminus{}", _escaped(text))
    words = (r"\allowbreak{}".join(map(_escaped, re.findall(r".{1,8}?(?:_|$)|.{8}", word))) for word in text.split())
    return rf"\parbox[t]{{{_WRAPPED / 2:g}em}}{{\raggedright {' '.join(words)}\strut}}"


def _parts(sizes: Any, most: float, may_start: Any) -> list[range]:
    """Runs of positions whose `sizes` add up to about `most` or less. Only those that `may_start` begin one."""
    starts = [0]
    for k in np.flatnonzero(may_start):
        if k > starts[-1] and sum(sizes[starts[-1] : k + 1]) > most:
            starts.append(int(k))
    return [range(*ends) for ends in pairwise([*starts, len(sizes)])]


def _tabulars(table: Table) -> Iterator[tuple[str, float]]:
    """Each part, and about how many lines it takes. A row with no label stays below the one before."""
    texts = [table.header or [""] * len(table.aligns), *table.rows]
    cells = np.array([list(map(_latex_cell, row)) for row in texts], object)
    lengths = np.array([list(map(_length, row)) for row in texts])
    for row, (label, *others) in enumerate(texts):
        # A label that has nothing beside it may run across the table.
        if label and not any(others) and lengths[row, 0] < _ACROSS / 2:
            cells[row, 0], lengths[row, 0] = rf"\rlap{{{_escaped(label)}}}", 1
    wraps = np.char.startswith(cells.astype(str), r"\parbox")
    widths = np.where(wraps, _WRAPPED, lengths).max(axis=0) + 2
    lines = np.where(wraps, np.ceil(1.2 * lengths / _WRAPPED), 1).max(axis=1)
    size = r"\footnotesize" * int(widths.sum() > 0.8 * _ACROSS)
    for row in table.rules:
        cells[1 + row, 0] = r"\midrule " + cells[1 + row, 0]
    for part in _parts(widths[1:], _ACROSS - widths[0], widths[1:]):
        columns = [0, *(1 + k for k in part)]
        aligns = "".join(table.aligns[k] for k in columns)
        for rows in _parts(lines[1:], _DOWN - lines[0], lengths[1:, 0]):
            header = table.header and cells[0, columns].tolist()
            styler = _styler(header, cells[1:][rows][:, columns].tolist())
            text = styler.to_latex(column_format=f"@{{}}{aligns}@{{}}", hrules=True).strip()
            text = text.replace("\\toprule\n\\midrule", "\\toprule")
            yield f"{{{size}\\setlength{{\\tabcolsep}}{{4pt}}%\n{text}}}", lines[0] + lines[1:][rows].sum() + 3


def _latex(tables: list[Table], notes: list[str], caption: Any, label: Any) -> str:
    """Floats, if there is a caption or a label. The caption then takes the place of a lone table's title."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.+/-]+", label, re.ASCII)):
        raise InputError(f"label={label!r} may hold only letters, digits and : . + / - _, as in 'tab:main'.")
    floating = caption is not None or label is not None
    blocks = []
    for table in tables:
        title = rf"\textbf{{{_paragraph(table.title)}}}\par\nopagebreak\smallskip" + "\n"
        titled = len(tables) > 1 or not floating
        blocks += [(title * (titled and not k) + text, lines) for k, (text, lines) in enumerate(_tabulars(table))]
    below = "{\\footnotesize\\raggedright\n" + "\\par\n".join(map(_paragraph, notes)) + "\\par}" if notes else ""
    if not floating:
        return "".join(f"\\begin{{center}}\n{text}\n\\end{{center}}\n" for text, _ in blocks) + below + "\n"
    blocks += [(below, sum(1 + len(note) / _ACROSS for note in notes))] * bool(notes)
    top = rf"\caption{{{_paragraph(tables[0].title if caption is None else str(caption))}}}"
    top += "" if label is None else rf"\label{{{label}}}"
    pages: list[str] = []
    for page in _parts([lines for _, lines in blocks], _DOWN + 6, np.ones(len(blocks))):
        heading = r"\tablename~\thetable, continued" if pages else top
        pages.append(_BETWEEN.join([heading, *(blocks[k][0] for k in page)]))
    return "".join(f"\\begin{{table}}[htbp]\n\\centering\n{page}\n\\end{{table}}\n" for page in pages)


def _paragraph(text: str) -> str:
    """A very long name may break anywhere."""
    return " ".join(r"\allowbreak{}".join(map(_escaped, re.findall(".{1,20}", word))) for word in text.split())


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
        return _text(self._table)

    def as_html(self, **_: Any) -> str:
        return _html(self._table)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        if center:
            return _latex([self._table], [], None, None)
        return _BETWEEN.join(text for text, _ in _tabulars(self._table))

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
            return _latex(tables, [note for note in self._notes if note != MORE], caption, label)
        titles = [item.title.casefold() for item in tables]
        found = [k for k, title in enumerate(titles) if k == table or title.startswith(str(table).casefold())]
        if len(found) != 1:
            listed = ", ".join(f"{k} or {item.title!r}" for k, item in enumerate(tables))
            raise InputError(f"table={table!r} does not pick one table. Choose from {listed}.")
        # A table that goes on its own keeps the warnings, and the note on its standard errors.
        notes = [note for note in self._notes if len(tables) == 1 or note.startswith(("Warning:", "Standard errors"))]
        return _latex([tables[found[0]]], notes, caption, label)

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])
