"""The secure costs of the hybrid grid and the AC grid, over the outages that both can survive."""

import time
from dataclasses import dataclass

from hybridopf.grid.conversion import original_ac_grid
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.listing import list_outages, resolved
from hybridopf.grid.outages.names import Selection
from hybridopf.grid.outages.states import Outage, Rules
from hybridopf.opf.effort import Method
from hybridopf.studies.ac_grid import notes_of_both
from hybridopf.studies.security.secure import Security, secure_against
from hybridopf.studies.workers.workers import Workers

_Task = tuple[Grid, list[Outage], Rules, Method]


@dataclass(frozen=True, eq=False)
class SecureComparison:
    """Each is by grid: hybrid and ac."""

    common: dict[str, Security]  # against the outages that both can survive
    own: dict[str, Security]  # against all that each can, which tells why the others are left out

    @property
    def is_comparable(self) -> bool:
        """Whether both have a dispatch, and for the same outages."""
        hybrid, ac = self.common.values()
        is_valid = hybrid.solution.status.is_valid and ac.solution.status.is_valid
        return is_valid and _elements(hybrid) == _elements(ac)

    @property
    def notes(self) -> tuple[str, ...]:
        return notes_of_both(self.common["hybrid"].solution.notes, self.common["ac"].solution.notes)


def compare_secure(
    hybrid: Grid, selection: Selection, rules: Rules, method: Method, workers: Workers
) -> SecureComparison:
    selection, method = resolved(hybrid, selection), method.unasked()
    grids = {"hybrid": hybrid, "ac": original_ac_grid(hybrid).with_settings(lower_bounds=True)}

    def solved(outages: dict[str, list[Outage]]) -> dict[str, Security]:
        workers.progress("secure dispatches", 0, None)
        tasks = [(grids[name], chosen, rules, method) for name, chosen in outages.items()]
        return dict(zip(outages, workers.map(_secure, tasks), strict=True))

    own = solved({name: list_outages(grid, selection) for name, grid in grids.items()})
    common = dict(own)
    # A shorter list can leave another outage undecided, so go on until the two agree.
    while all(each.solution.status.is_valid for each in common.values()):
        shared = set.intersection(*map(_elements, common.values()))
        fewer = {
            name: [outage for outage in each.covered if outage.element in shared]
            for name, each in common.items()
            if _elements(each) != shared
        }
        if not fewer:
            break
        common |= solved(fewer)
    return SecureComparison(common, own)


def _elements(security: Security) -> set[tuple[str, int]]:
    return {outage.element for outage in security.covered}


def _secure(task: _Task) -> Security:
    return secure_against(*task, time.monotonic())
