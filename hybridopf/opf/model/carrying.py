"""A solution carried over to a model that is nearly the same, block by block."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.builder import Block
from hybridopf.solvers.program import Iterate


@dataclass(frozen=True, eq=False)
class Carried:
    iterate: Iterate
    blocks: Mapping[str, Block]
    load: Complexes

    @staticmethod
    def of(model: Model, iterate: Iterate) -> "Carried":
        return Carried(iterate, model.blocks, model.grid.buses.load)

    def to(self, model: Model) -> Iterate:
        """A start for that model, with 0 for whatever is new in it."""
        if model.blocks is self.blocks:
            return self.iterate
        program, old = model.program, self.iterate
        x, bounds = np.zeros((2, program.size))
        rows = (program.equalities, program.inequalities, program.discs, program.cones)
        y, z, on_discs, on_cones = (np.zeros(len(each)) for each in rows)
        new = Iterate(x, y, z, on_discs, on_cones, bounds)
        for name in self.blocks.keys() & model.blocks.keys():
            before, after = self.blocks[name], model.blocks[name]
            _, was, now = np.intersect1d(before.elements, after.elements, True, return_indices=True)
            values: Floats = getattr(old, before.kind)
            getattr(new, after.kind)[after.index[now]] = values[before.index[was]]
            if after.kind == "x":
                bounds[after.index[now]] = old.bounds[before.index[was]]
            if name == "l":  # one for each cone
                on_cones[now] = old.cones[was]
        return new
