"""A study's choice of corridors, handed on to `solve` as a list or a command."""

import shlex
from dataclasses import replace
from typing import Any

from hybridopf.api.result import Outcome
from hybridopf.cli import delivery
from hybridopf.formats.files import write_atomically
from hybridopf.formats.study_files.lists import ConversionList, conversions_text, join_corridors
from hybridopf.grid.conversion import CONVERTER_SETTINGS, Corridor, one_way_corridors
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import stored_sizes


def list_of(grid: Grid, corridors: list[Corridor]) -> ConversionList:
    """These corridors, with the grid's settings and the sizes that it holds."""
    settings = {name: getattr(grid.settings, name) for name in CONVERTER_SETTINGS}
    settings |= grid.stated
    return ConversionList(corridors, one_way_corridors(grid), settings, sizes_mw=stored_sizes(grid))


def with_command(given: dict[str, Any], outcome: Outcome, listed: ConversionList | None) -> Outcome:
    """The outcome, with the command that solves the list."""
    if listed is None:
        return outcome
    fields = {**outcome.record.fields, "command": _solve_command(given, listed)}
    return outcome._replace(record=replace(outcome.record, fields=fields))


def write_list(given: dict[str, Any], listed: ConversionList | None, why_none: str) -> None:
    if not (path := given["write_list"]):
        return
    if listed is None:
        delivery.note(f"{why_none}, so {path} was not written.")
        return
    write_atomically(path, conversions_text(listed).encode())
    if given["load"] or given["load_scale"] is not None:
        delivery.note("A list holds no loads, so give --load and --load-scale with it again.")
    if given["costs"]:
        delivery.note("A list holds no costs, so give --costs with it again.")


def _solve_command(given: dict[str, Any], listed: ConversionList) -> str:
    words = ["hybridopf", "solve", given["case"] or "-"]
    if listed.corridors:
        words += ["--convert", join_corridors(listed.corridors, listed.sizes_mw)]
    if listed.one_way:
        words += ["--one-way", join_corridors(listed.one_way)]
    for name, value in (dict(listed.settings) | {"load_scale": given["load_scale"]}).items():
        if name == "lower_bounds":
            words += [] if value else ["--no-lower-bounds"]
        elif value is not None and name in given:
            text = value if isinstance(value, str) else f"{value:.15g}"
            words += [f"--{name.replace('_', '-')}", text]
    words += ["--costs", given["costs"]] if given["costs"] else []
    return shlex.join(words + [word for load in given["load"] for word in ("--load", load)])
