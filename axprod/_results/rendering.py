"""Text, HTML, LaTeX and CSV of a summary. statsmodels' own writers pass markup in names straight through."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
import warnings
from typing import Any

from .tables import Table

# Importing statsmodels adds warning filters, which are the user's to set.
with warnings.catch_warnings():
    from statsmodels.iolib.summary import Summary
    from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
_LATEX |= {
    sign: f"\\text{name}{{}}"
    for sign, name in zip("\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True)
}


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(str.maketrans(_LATEX))


def _csv(rows: list[list[str]]) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    stream = io.StringIO()
    for row in rows:
        cells = ["'" + cell if re.match(r"\s*([=+@]|-(?!([\d.,]+(e[+-]\d+)?|inf)$))", cell) else cell for cell in row]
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
        # A note in a row's last filled cell may run on over the empty ones after it.
        spills = [len(row) > 2 and not row[-1] and len(next(filter(None, row[::-1]), "")) > 20 for row in self._rows]
        cut = [[*filter(None, row)] if spill else row for row, spill in zip(self._rows, spills, strict=True)]
        sized = [row[:-1] if spill else row for row, spill in zip(cut, spills, strict=True)]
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
        lines[1:1] = ["-" * width] * bool(table.header)
        return "\n".join([table.title.center(width).rstrip(), "=" * width, *lines])

    def as_html(self, **_: Any) -> str:
        table = self._table

        def line(row: list[str], tag: str) -> str:
            sides = ["left" if align == "l" else "right" for align in table.aligns]
            cells = zip(row, sides, strict=True)
            return f"<tr>{''.join(f'<{tag} align={side}>{html.escape(cell)}</{tag}>' for cell, side in cells)}</tr>"

        lines = [line(table.header, "th")] if table.header else []
        lines += [line(row, "td") for row in table.rows]
        return "\n".join(
            ['<table class="simpletable">', f"<caption>{html.escape(table.title)}</caption>", *lines, "</table>"]
        )

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        table = self._table
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._rows]
        lines[1:1] = [r"\hline"] * bool(table.header)
        title = rf"\multicolumn{{{len(table.aligns)}}}{{c}}{{\textbf{{{_latex(table.title)}}}}} \\"
        body = [rf"\begin{{tabular}}{{{table.aligns}}}", title, r"\hline", *lines, r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *body, r"\end{center}"] if center else body)

    def as_csv(self, **_: Any) -> str:
        return _csv([[self._table.title], *self._rows])


class EscapedSummary(Summary):
    def __init__(self, tables: list[Table], notes: list[str]) -> None:
        super().__init__()
        self.tables = [EscapedTable(table) for table in tables]
        self.add_extra_txt(notes)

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

    def as_latex(self) -> str:
        notes = [rf"\noindent {_latex(note)}" for note in self._notes]
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([[note] for note in self._notes])])
