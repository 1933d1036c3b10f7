"""One set of multipliers, with what it takes to work its bound out again without a solver."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.opf.bounds.bus_currents import BusCurrents
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.bounds.subtrees import with_tree_cuts
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network
from hybridopf.solvers.lagrangian import Multipliers, cone_bound
from hybridopf.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Evidence:
    """Any values give a true bound, since every cut is made anew from the model."""

    multipliers: Multipliers
    test: Literal["cones", "matrix"] = "cones"  # over each corridor's cone, or by Ψ
    cuts: Literal["none", "subtrees", "secants", "bus_currents"] = "none"
    corridors: Bools | None = None  # those that have cuts from their subtrees
    touching: Floats | None = None  # a point at which the converters' tangents touch

    def program(self, model: Model) -> tuple[Program, Network]:
        """The model's variables and rows come first, and those of the cuts after them."""
        program, network = model.program, Network.of(model)
        if self.cuts == "subtrees":
            assert self.corridors is not None
            return with_tree_cuts(model, program.lower, program.upper, self.corridors), network
        if self.cuts != "none":
            program = with_cuts(model, program.lower, program.upper, self.touching)
        if self.cuts == "bus_currents":
            currents = BusCurrents(model)
            return currents.added_to(program), currents.network
        return program, network

    def bound(self, model: Model) -> float:
        """In $/h."""
        program, network = self.program(model)
        given = replace(self.multipliers, inequalities=np.maximum(self.multipliers.inequalities, 0))
        if self.test == "cones":
            return cone_bound(program, given, np.inf) * program.unit
        return MultiplierProof(network).bound(program, given, -np.inf, closely=True)
