"""A table with notes, and its forms: plain text, HTML, Markdown and LaTeX."""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from escc_env.support.errors import printable

WIDTH = 80
_PAGE_WIDTH = 76
"""So many digits fit the line of a plain LaTeX article."""
_LONG_NAME = 24
_GAP = "  "
_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after a row's \\, these would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}


class Column(NamedTuple):
    header: str
    cells: Sequence[str]
    """Numbers, which hold nothing that a user wrote."""

    @property
    def width(self) -> int:
        return max(map(cell_len, (self.header, *self.cells)))


def _width_of(columns: Sequence[Column]) -> int:
    return sum(len(_GAP) + column.width for column in columns)


class Table(NamedTuple):
    title: str
    names: Column
    """What each row is about. Unlike other cells, these are a user's text."""
    columns: Sequence[Column]
    notes: Sequence[str]

    def blocks(self, width: int) -> Iterator[list[Column]]:
        """The columns in groups that each fit beside the names, if those are not too long."""
        block, room = list[Column](), width - min(self.names.width, _LONG_NAME)
        for column in self.columns:
            if block and _width_of([*block, column]) > room:
                yield block
                block = []
            block.append(column)
        yield block

    @property
    def lines(self) -> list[tuple[str, ...]]:
        """The headers, then each row."""
        return list(zip(*((c.header, *c.cells) for c in (self.names, *self.columns))))

    def escaped(self, escape: Callable[[str], str]) -> "Table":
        """With everything that may hold a user's text made printable, and then escaped."""

        def safe(text: str) -> str:
            return escape(printable(text))

        return Table(
            safe(self.title),
            Column(safe(self.names.header), [*map(safe, self.names.cells)]),
            [column._replace(header=safe(column.header)) for column in self.columns],
            [*map(safe, self.notes)],
        )


def _wrapped(text: str) -> list[str]:
    lines = Text(text).wrap(Console(force_jupyter=False), WIDTH, overflow="fold")
    return [line.plain.rstrip() for line in lines]


def _block(names: Column, columns: Sequence[Column]) -> Iterator[str]:
    """A name that is too long for its column gets a line of its own, above its numbers."""
    room = WIDTH - _width_of(columns)
    fitting = [name for name in names.cells if cell_len(name) <= room]
    first = names._replace(cells=fitting).width
    widths = [column.width for column in columns]

    def line(name: str, *cells: str) -> str:
        padded = (" " * (width - cell_len(cell)) + cell for cell, width in zip(cells, widths))
        return _GAP.join([name + " " * (first - cell_len(name)), *padded])

    yield (headers := line(names.header, *(column.header for column in columns)))
    yield "-" * cell_len(headers)
    for name, *cells in zip(names.cells, *(column.cells for column in columns)):
        if name not in fitting:
            yield from _wrapped(name)
        yield line(name if name in fitting else "", *cells)


def as_text(table: Table, encoding: str) -> str:
    """Within 80 columns. The rules are ASCII, since a string cannot know where it will be written,
    and what `encoding` lacks of a user's text is spelled out."""
    table = table.escaped(lambda text: text.encode(encoding, "backslashreplace").decode(encoding))
    lines = _wrapped(table.title) if table.title else []
    for columns in table.blocks(WIDTH):
        lines += [*_block(table.names, columns), ""]
    return "\n".join(lines + [line for note in table.notes for line in _wrapped(note)])


def as_html(table: Table) -> str:
    # In its own element, a dollar sign cannot open a formula in a notebook.
    table = table.escaped(lambda text: html.escape(text).replace("$", "<span>$</span>"))

    def line(tag: str, name: str, *cells: str) -> str:
        rest = (f'<{tag} style="text-align:right;white-space:nowrap">{c}</{tag}>' for c in cells)
        return f'<tr><th style="text-align:left">{name}</th>{"".join(rest)}</tr>'

    headers, *rows = table.lines
    return "\n".join(
        [
            "<table>",
            *([f"<caption>{table.title}</caption>"] if table.title else []),
            f"<thead>{line('th', *headers)}</thead>",
            "<tbody>",
            *(line("td", *row) for row in rows),
            "</tbody>",
            "</table>",
            *(f"<p>{note}</p>" for note in table.notes),
        ]
    )


def as_markdown(table: Table) -> str:
    table = table.escaped(lambda text: re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text))
    headers, *rows = table.lines
    rule = (":---", *["---:"] * len(table.columns))
    grid = "\n".join(f"| {' | '.join(line)} |" for line in (headers, rule, *rows))
    return "\n\n".join(filter(None, [table.title, grid, *table.notes])) + "\n"


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in text)
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # doubled, these would join into one sign


def _tabular(table: Table) -> str:
    headers, *rows = table.lines
    rows = [(name, *(re.sub(r"-(?=\d)", "$-$", c) for c in cells)) for name, *cells in rows]
    grid = [
        rf"\noindent\begin{{tabular}}{{l{'r' * len(table.columns)}}}",
        r"\hline",
        " & ".join(headers) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(grid) + r"\medskip"


def as_latex(table: Table) -> str:
    """In as many `tabular` as it takes to fit a page. It needs no package."""
    parts = [table._replace(columns=block) for block in table.blocks(_PAGE_WIDTH)]
    grids, table = [_tabular(part.escaped(latex_text)) for part in parts], table.escaped(latex_text)
    return "\n\n".join(filter(None, [table.title, *grids, *table.notes])) + "\n"
