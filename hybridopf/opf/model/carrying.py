"""A solution carried over to the model of the same grid with other corridors converted."""

from dataclasses import dataclass, fields

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.opf.model.build import Model
from hybridopf.solvers.program import Iterate

_KIND = 2**40  # a key is its kind times this, plus its element's row


@dataclass(frozen=True, eq=False)
class Carried:
    iterate: Iterate
    keys: dict[str, Ints]  # for each part of the iterate, what each entry belongs to

    @staticmethod
    def of(model: Model, iterate: Iterate) -> "Carried":
        return Carried(iterate, _keys(model))

    def to(self, model: Model) -> Iterate:
        """A start for that model, with 0 for whatever is new in it."""
        keys = _keys(model)

        def moved(part: str) -> Floats:
            values = np.zeros(len(keys[part]))
            _, old, new = np.intersect1d(self.keys[part], keys[part], True, return_indices=True)
            values[new] = getattr(self.iterate, part)[old]
            return values

        return Iterate(*(moved(part.name) for part in fields(Iterate)))


def _keys(model: Model) -> dict[str, Ints]:
    grid, program, cones = model.grid, model.program, model.program.cones
    corridor, dc = grid.ac.row[model.forest.corridors.lead], grid.dc
    link = np.where(dc.ac_row > 0, 2 * dc.ac_row + (dc.from_bus < dc.to_bus), -dc.row)
    own = [(model.variables.dc_flow, link), *((v, corridor) for v in (cones.p, cones.q, cones.l))]
    variables = _keyed(program.size, own)

    def of_branches(form: str) -> list[tuple[Ints, Ints]]:
        chosen = (each for each in model.families if each.form == form and each.limit.table == "ac")
        return [(each.index, grid.ac.row[each.members]) for each in chosen]

    return {
        "x": variables,
        "equalities": _keyed(len(program.equalities), [(model.tie_rows, corridor)]),
        "inequalities": _keyed(len(program.inequalities), of_branches("inequality")),
        "discs": _keyed(len(program.discs), of_branches("disc")),
        "cones": corridor,
        "bounds": variables,
    }


def _keyed(size: int, groups: list[tuple[Ints, Ints]]) -> Ints:
    """Each group is some places and their elements. The other places keep their order."""
    keys = np.zeros(size, np.int64)
    for kind, (places, elements) in enumerate(groups, 1):
        keys[places] = kind * _KIND + elements
    keys[keys == 0] = np.arange((keys == 0).sum())
    return keys
