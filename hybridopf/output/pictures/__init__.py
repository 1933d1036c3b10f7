"""Diagrams, charts and the HTML page. Matplotlib is loaded only when something is drawn."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hybridopf.errors import InputError

if TYPE_CHECKING:
    from hybridopf.opf.solution import Solution
    from hybridopf.output.record import Record
    from hybridopf.studies.security.outages import OutageRow, Side


def picture_kind(path: str | os.PathLike[str], page_too: bool = False) -> str:
    """The format that a file's suffix asks for."""
    kinds = ["svg", "png", "pdf", *["html"] * page_too]
    _, dot, suffix = os.fspath(path).lower().rpartition(".")
    kind = "html" if suffix == "htm" else suffix
    if not dot or kind not in kinds:
        endings = f".{', .'.join(kinds[:-1])} or .{kinds[-1]}"
        raise InputError(f"cannot tell what to draw from the name {path}. End it in {endings}.")
    return kind


def report_bytes(solution: Solution, kind: str, notes: Sequence[str] = ()) -> bytes:
    """The single-line diagram, or for "html" the whole page, with the notes."""
    from hybridopf.output.pictures import canvas, diagram, web_page

    with canvas.house_style():
        if kind == "html":
            return web_page.web_page(solution, notes).encode()
        return canvas.saved(diagram.diagram(solution), kind)


def chart_bytes(record: Record, kind: str) -> bytes:
    """The chart of a compare, plan, invest or sweep."""
    from hybridopf.output.pictures import canvas, charts

    with canvas.house_style():
        return canvas.saved(charts.CHARTS[record.command](record), kind)


def outages_bytes(sides: Sequence[Side], rows: Sequence[OutageRow], kind: str) -> bytes:
    from hybridopf.output.pictures import canvas, outage_map

    with canvas.house_style():
        return canvas.saved(outage_map.outage_map(sides, rows), kind)
