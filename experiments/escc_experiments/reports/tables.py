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


class Table(NamedTuple):
    title: str
    names: Column
    """What each row is about. Unlike other cells, these are a user's text."""
    groups: Sequence[Sequence[Column]]
    """Columns that stay side by side when the whole is too wide."""
    notes: Sequence[str]

    @property
    def columns(self) -> list[Column]:
        return [column for group in self.groups for column in group]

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
            [[c._replace(header=safe(c.header)) for c in group] for group in self.groups],
            [*map(safe, self.notes)],
        )


def _wrapped(text: str) -> list[str]:
    lines = Text(text).wrap(Console(force_jupyter=False), WIDTH, overflow="fold")
    return [line.plain.rstrip() for line in lines]


def _room_for_names(columns: Sequence[Column]) -> int:
    return WIDTH - sum(len(_GAP) + column.width for column in columns)


def _block(names: Column, columns: Sequence[Column]) -> Iterator[str]:
    """A name that is too long for its column gets a line of its own, above its numbers."""
    room = _room_for_names(columns)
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
    fits = table.names.width <= _room_for_names(table.columns)
    lines = _wrapped(table.title) if table.title else []
    for columns in [table.columns] if fits else table.groups:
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
    """A `tabular` for each group, as the whole is wider than a page. It needs no package."""
    table = table.escaped(latex_text)
    grids = (_tabular(table._replace(groups=[group])) for group in table.groups)
    return "\n\n".join(filter(None, [table.title, *grids, *table.notes])) + "\n"
