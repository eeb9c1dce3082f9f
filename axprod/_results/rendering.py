"""Text, HTML, LaTeX and CSV of a summary. statsmodels' own writers pass markup in names straight through."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import warnings
from typing import Any

from .._errors import InputError
from . import latex
from .tables import Table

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
        return latex.document([self._table], [], None, None) if center else latex.tabulars(self._table)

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
            return latex.document(tables, self._notes, caption, label)
        titles = [item.title.casefold() for item in tables]
        found = [k for k, title in enumerate(titles) if k == table or title.startswith(str(table).casefold())]
        if len(found) != 1:
            listed = ", ".join(f"{k} or {item.title!r}" for k, item in enumerate(tables))
            raise InputError(f"table={table!r} does not pick one table. Choose from {listed}.")
        # A table that goes on its own keeps the warnings, and the note on its standard errors.
        notes = [note for note in self._notes if len(tables) == 1 or note.startswith(("Warning:", "(Standard errors)"))]
        return latex.document([tables[found[0]]], notes, caption, label)

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])
