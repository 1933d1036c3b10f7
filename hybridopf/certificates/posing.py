"""All that turns the case into the problem that was solved, with no choice left to a solver."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hybridopf.certificates.document import Member
from hybridopf.certificates.fingerprint import fingerprint
from hybridopf.errors import InputError
from hybridopf.formats.sheets.checks import LARGEST
from hybridopf.grid.conversion import one_way_corridors
from hybridopf.grid.model import Grid
from hybridopf.grid.settings import check_settings
from hybridopf.grid.sizes import stored_sizes
from hybridopf.problem import conversion_list, corridor_list, is_auto, pose

_KEYS = ("settings", "convert", "is_auto", "one_way", "load_scale", "load", "costs")
_TERMS = ("quadratic", "linear", "constant")


@dataclass(frozen=True)
class Posing:
    settings: Mapping[str, Any]
    convert: list[Any]  # two buses each, and perhaps a size in MW
    is_auto: bool  # whether `--convert auto` chose them
    one_way: list[Any]
    load_scale: float
    load: Mapping[int, float]
    costs: Mapping[int, list[float]]  # the terms in $/h of the MW, by the generator's row

    @staticmethod
    def of(case: Grid, posed: Grid, options: Mapping[str, Any]) -> "Posing":
        """What these options have made of the case."""
        ac, number = case.ac, case.buses.number
        ends = number[np.c_[ac.from_bus, ac.to_bus][ac.in_service & ~posed.ac.in_service]]
        convert: dict[frozenset[int], Any] = {frozenset(pair): pair for pair in ends.tolist()}
        for corridor, mw in sorted(stored_sizes(posed).items() - stored_sizes(case).items()):
            convert[frozenset(corridor)] = [*corridor, mw]
        directed = set(one_way_corridors(posed)) - set(one_way_corridors(case))
        return Posing(
            settings=asdict(posed.settings),
            convert=list(convert.values()),
            is_auto=is_auto(options.get("convert")),
            one_way=[list(corridor) for corridor in sorted(directed)],
            load_scale=options.get("load_scale", 1.0),
            load=options.get("load", {}),
            costs=_changed_costs(case, posed),
        )

    def to_json(self) -> dict[str, Any]:
        load = [{"bus": bus, "mw": mw} for bus, mw in self.load.items()]
        costs = [{"row": k, **dict(zip(_TERMS, v, strict=True))} for k, v in self.costs.items()]
        return vars(self) | {"load": load, "costs": costs}

    @staticmethod
    def read(member: Member) -> "Posing":
        found = member.exactly(_KEYS)
        stated = found["settings"].members()
        settings = {name: each.value for name, each in stated.items() if each.value is not None}
        check_settings(settings)
        loads = [each.exactly(("bus", "mw")) for each in found["load"].items()]
        costs = [each.exactly(("row", *_TERMS)) for each in found["costs"].items()]
        return Posing(
            settings=settings,
            convert=[_corridor(each) for each in found["convert"].items()],
            is_auto=found["is_auto"].of_type((bool,), "true or false"),
            one_way=[_corridor(each) for each in found["one_way"].items()],
            load_scale=found["load_scale"].number(),
            load={each["bus"].whole(): each["mw"].number() for each in loads},
            costs={each["row"].whole(): _terms(each) for each in costs},
        )

    def applied_to(self, case: Grid) -> Grid:
        if self.costs:
            from hybridopf.formats.study_files.costs import with_terms

            place = {row: k for k, row in enumerate(case.generators.row.tolist())}
            if unknown := self.costs.keys() - place.keys():
                raise InputError(f"the case has no generator in row {min(unknown)}.")
            case = with_terms(case, {place[row]: terms for row, terms in self.costs.items()})
        loads = self.load, self.load_scale
        return pose(case, self.convert, self.one_way, *loads, **self.settings).grid

    def disagreeing(self, case: Grid, posed: Grid, given: Mapping[str, Any]) -> str | None:
        """The first of the user's options that would pose another problem.

        `costs` is a table's content and name. `auto` agrees with the tree that it once chose.
        """
        for name, value in given.items():
            if name == "convert" and is_auto(value):
                agrees = self.is_auto
            elif name in vars(posed.settings):
                agrees = value == getattr(posed.settings, name)
            else:
                agrees = self._with(case, name, value)._gives(case, posed)
            if not agrees:
                return name
        return None

    def _with(self, case: Grid, name: str, value: Any) -> "Posing":
        if name == "costs":
            from hybridopf.formats.study_files.costs import with_costs

            return replace(self, costs=_changed_costs(case, with_costs(case, *value)))
        if name == "one_way":
            return replace(self, one_way=corridor_list(case, value).corridors)
        if name != "convert":
            return replace(self, **{name: value})
        listed = conversion_list(case, value)
        sized = [(*corridor, mw) for corridor, mw in listed.sizes_mw.items()]
        return replace(
            self,
            convert=[*sized, *listed.corridors],
            one_way=listed.one_way or self.one_way,
            settings={**self.settings, **listed.settings},
        )

    def _gives(self, case: Grid, posed: Grid) -> bool:
        try:
            return fingerprint(self.applied_to(case)) == fingerprint(posed)
        except InputError:  # such as a one-way link that is no longer converted
            return False


def _changed_costs(case: Grid, costed: Grid) -> dict[int, list[float]]:
    old, new, base = case.generators.cost, costed.generators.cost, case.base_mva
    is_changed = np.any([getattr(old, term) != getattr(new, term) for term in _TERMS], axis=0)
    is_changed |= old.is_piecewise != new.is_piecewise
    terms = np.c_[new.quadratic / base**2, new.linear / base, new.constant][is_changed]
    return dict(zip(case.generators.row[is_changed].tolist(), terms.tolist(), strict=True))


def _corridor(member: Member) -> list[float]:
    if len(parts := member.items()) not in (2, 3):
        raise member.refusal("must be two buses, and perhaps a size")
    return [parts[0].whole(), parts[1].whole(), *(size.number() for size in parts[2:])]


def _terms(row: Mapping[str, Member]) -> list[float]:
    for name in _TERMS:
        if abs(row[name].number()) >= LARGEST:
            raise row[name].refusal("is larger than any cost")
    if row["quadratic"].number() < 0:  # the bound rests on convex costs
        raise row["quadratic"].refusal("is below 0")
    return [row[name].number() for name in _TERMS]
