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
from hybridopf.solvers.lagrangian import LARGEST_PRICE, Multipliers, cone_bound
from hybridopf.solvers.program import Program

Test = Literal["cones", "matrix"]  # over each corridor's cone, or by Ψ
Cuts = Literal["none", "subtrees", "secants", "bus_currents"]

_FARTHEST_TOUCH, _LEAST_W = 1e4, 1e-2  # p.u.


class MisfitError(ValueError):
    """The multipliers are not those of this model's cuts."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Any values give a true bound, since every cut is made anew from the model."""

    multipliers: Multipliers
    test: Test = "cones"
    cuts: Cuts = "none"
    corridors: Bools | None = None  # those that have cuts from their subtrees
    touching: Floats | None = None  # a point at which the converters' tangents touch

    def program(self, model: Model) -> tuple[Program, Network]:
        """The model's variables and rows come first, and those of the cuts after them."""
        program, network = model.program, Network.of(model)
        if self.cuts == "subtrees":
            assert self.corridors is not None
            return with_tree_cuts(model, program.lower, program.upper, self.corridors), network
        if self.cuts != "none":
            program = with_cuts(model, program.lower, program.upper, self._touching_point(model))
        if self.cuts == "bus_currents":
            currents = BusCurrents(model)
            return currents.added_to(program), currents.network
        return program, network

    def bound(self, model: Model) -> float:
        """In $/h, or −∞."""
        program, network = self.program(model)
        given = replace(self.multipliers, inequalities=np.maximum(self.multipliers.inequalities, 0))
        if (len(given.inequalities), len(given.bounds)) != (
            len(program.inequalities),
            program.size,
        ):
            raise MisfitError
        every = np.concatenate([given.equalities, given.inequalities, given.pull, given.bounds])
        if not (np.abs(every) <= LARGEST_PRICE).all():
            return -np.inf
        if self.test == "cones":
            bound = cone_bound(program, given, np.inf) * program.unit
        else:
            bound = MultiplierProof(network).bound(program, given, -np.inf, closely=True)
        return bound if np.isfinite(bound) else -np.inf

    def _touching_point(self, model: Model) -> Floats | None:
        """The tangents are scaled by its currents, so a negative one would turn them round."""
        if self.touching is None:
            return None
        near, x = np.clip(self.touching, -_FARTHEST_TOUCH, _FARTHEST_TOUCH), model.variables
        near[x.w] = np.maximum(near[x.w], _LEAST_W)
        near[x.station_current] = np.maximum(near[x.station_current], 0)
        return near
