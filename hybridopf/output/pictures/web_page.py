"""A solve as one HTML file that asks for nothing else."""

import base64
import hashlib
import html
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files

from matplotlib.figure import Figure

from hybridopf.opf.solution import Solution
from hybridopf.output.page import Column, Page, counted, number
from hybridopf.output.pictures.canvas import printable, saved
from hybridopf.output.pictures.diagram import diagram, status_title
from hybridopf.output.pictures.profiles import profiles
from hybridopf.output.record import Columns, Record
from hybridopf.output.solution_page import BRANCH_COLUMNS, VIEWS, write_view
from hybridopf.output.solution_record import solution_record
from hybridopf.output.summary import write_header, write_summary

_ASSETS = ("page.css", "sort.js")
_OPEN_ROWS = 500  # a longer table starts folded, so that the browser need not lay it out


def _escaped(text: str) -> str:
    return html.escape(printable(text))


class _Markup(Page):
    """A page whose lines are HTML, so that the terminal's wording and tables serve here too."""

    def add(self, markup: str) -> None:
        self.lines.append((markup, ""))

    @contextmanager
    def section(self) -> Iterator[None]:
        self.add("<section>")
        yield
        self.add("</section>")

    def gap(self) -> None:
        """The style sheet does the spacing."""

    def heading(self, text: str) -> None:
        self.add(f"<h2>{_escaped(text)}</h2>")

    def say(self, text: str, style: str = "", indent: str = "", first: str | None = None) -> None:
        self.add(f'<p class="{style}">{_escaped(text)}</p>')

    def items(self, texts: Sequence[str], most: int | None = None, indent: str = "") -> None:
        self.add(f"<ul>{''.join(f'<li>{_escaped(text)}</li>' for text in texts)}</ul>")

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        entries = (f"<dt>{_escaped(name)}</dt><dd>{_escaped(value)}</dd>" for name, value in pairs)
        self.add(f"<dl>{''.join(entries)}</dl>")

    def table(self, table: Columns, layout: Sequence[Column], most: int | None = None) -> None:
        heads, cells = [], []
        for column in (c for c in layout if c.digits != "<" or any(table[c.key])):
            kind, values = " class=text" * (column.digits == "<"), table[column.key]
            name = _escaped(", ".join(filter(None, (column.title or column.key, column.unit))))
            heads.append(f"<th scope=col{kind}><button>{name}</button>")
            marks = column.marks or [False] * len(values)
            tags = ["<td class=limit>" if mark else f"<td{kind}>" for mark in marks]
            texts = [_escaped(number(value, column.digits)) for value in values]
            cells.append([tag + text for tag, text in zip(tags, texts, strict=True)])
        count = len(cells[0])
        self.add(f"<details{' open' * (count <= _OPEN_ROWS)}><summary>{counted(count, 'row')}")
        self.add(f"</summary><div class=rows><table><thead><tr>{''.join(heads)}<tbody>")
        self.lines += [("<tr>" + "".join(row) + "</tr>", "") for row in zip(*cells, strict=True)]
        self.add("</table></div></details>")

    def figure(self, title: str, figure: Figure) -> None:
        svg = saved(figure, "svg").decode()
        # Matplotlib numbers each figure's groups from 1, so on one page their ids would clash.
        svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
        self.add(f'<figure aria-label="{_escaped(title)}">{svg}</figure>')


def web_page(solution: Solution, notes: Sequence[str] = ()) -> str:
    record, page = solution_record(solution), _Markup()
    title = _escaped(f"{solution.grid.name}: {status_title(solution)}")
    page.add(f"<h1>{title}</h1><div class=summary><section>")
    write_summary(page, solution, record, None)
    page.add("</section><section>")
    write_header(page, solution.grid)
    if converted := record.fields["settings"]["convert"]:
        page.add("<details><summary>All converted corridors</summary>")
        page.say(", ".join(converted))
        page.add("</details>")
    page.add("</section></div>")
    if notes:
        with page.section():
            page.heading("Notes")
            page.items(notes)
    page.figure("Single-line diagram", diagram(solution, record))
    page.add("<div class=charts>")
    for name, figure in profiles(solution, record):
        page.figure(name, figure)
    page.add("</div>")
    if solution.point is not None:
        _write_tables(page, solution, record)

    style, script = (files(__package__).joinpath(n).read_text("utf-8") for n in _ASSETS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{title}</title>\n<style>{style}</style>\n'
        f"<main>\n{page}</main>\n<script>{script}</script>\n</html>\n"
    )


def _write_tables(page: _Markup, solution: Solution, record: Record) -> None:
    tables = record.tables
    if not solution.status.is_valid:
        page.say("NOT A VALID OPERATING POINT: the tables break real minima.", "bold red")
    page.say("A column's heading sorts its table. * marks a figure at a limit.", "dim")
    page.add("<div class=tables>")
    for name in VIEWS:
        table = {"kappa": "ac_branches", "prices": "buses"}.get(name, name)
        if any(tables[table].values()):
            with page.section():
                write_view(page, solution, tables, name)
        if name == "ac_branches" and tables[name]["row"]:
            layout = [
                Column("p_from_mw", "P from", "MW", ".2f"),
                Column("q_from_mvar", "Q from", "MVAr", ".2f"),
                Column("loading_percent", "loading", "%", ".1f"),
                Column("name", "name", digits="<"),
            ]
            with page.section():
                page.heading("Flows and loading of AC branches")
                page.table(tables[name], [*BRANCH_COLUMNS, *layout])
    page.add("</div>")
