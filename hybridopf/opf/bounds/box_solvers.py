"""The relaxations that tightening solves inside a box: the cones on a tree, the SDP with loops."""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.opf.bounds.cuts import rating_blame
from hybridopf.opf.bounds.low_rank import Found, LowRank, Wanted
from hybridopf.opf.bounds.multipliers import psi_entries
from hybridopf.opf.bounds.subtrees import with_tree_cuts
from hybridopf.opf.bounds.tightening import Box
from hybridopf.opf.effort import is_large
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network
from hybridopf.opf.points.repair import Candidate
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Cones, Iterate, Outcome, Program

_LEAST_SLACK_PRICE = 1e-4  # of a typical price, so that free slack gets its turn too
_SLACK = 1e-5  # p.u. of invented power
_FINE, _ENOUGH = 1e-8, 1e-6  # the tolerance of a bound on a small grid, and on a large one
_ROUGH = 1e-5  # a side of a box needs few digits
_CEILING_SCALE = 0.04  # as for a corridor that carries 1 p.u.

# With loops
_PULL = 4  # times gap / reach; a cost that grows as the square would need 2
_VOLTAGE_REACH = 0.1  # of w
_LEAST_REACH = 1e-3  # p.u.; a side this close is not worth a solve
_MOST_REACHES = 100  # a side further out than this is as good as none
_ROUGH_SHARE = 0.15  # of a side's distance, which may stay unproven
_SOLVED_SHARE = 0.02  # and of the gap in a box
_ROUGH_VIOLATION = 1e-2  # p.u.; it decides when a side's solve ends, and never what it proves
_LAG_SHARE, _MOST_COLUMNS = 0.2, 4  # a bound that lags by more needs another column
_LOSS_SHARE = 1e-4  # so that slack which costs gets its turn too


@dataclass(frozen=True, eq=False)
class ConeBoxes:
    model: Model
    suspects: Bools  # the corridors that get cuts from their subtrees and angle limits
    fatigue: float = 1.0  # on a tree the blame is exact
    are_sides_apart: bool = False

    @staticmethod
    def of(model: Model, relaxed: Iterate) -> "ConeBoxes":
        """Suspect the corridors that are slack, and those where slack would move next."""
        z = model.grid.ac.z[model.forest.corridors.lead]
        is_slack = model.program.cones.excess(relaxed.x) > _SLACK
        return ConeBoxes(model, is_slack | (z.real <= 0) | (z.imag <= 0))

    def program(self, box: Box) -> Program:
        return with_tree_cuts(self.model, box.lower, box.upper, self.suspects)

    def answer(self, box: Box) -> Answer:
        is_rough = is_large(self.model.grid)
        tolerance = _ENOUGH if is_rough else _FINE
        return solve_conic(self.program(box), tolerance=tolerance, may_fall_short=is_rough)

    def solve(self, box: Box, cutoff: float) -> Box:
        return self.with_answer(box, self.answer(box))

    @staticmethod
    def with_answer(box: Box, answer: Answer) -> Box:
        bound = np.inf if answer.outcome is Outcome.INFEASIBLE else max(answer.bound, box.bound)
        return replace(box, bound=bound, iterate=answer.iterate or box.iterate)

    def least(self, box: Box, variable: int, sign: int, cutoff: float) -> float:
        program = _no_worse_than(self.program(box), cutoff)
        direction = np.zeros(program.size)
        direction[variable] = sign
        return solve_conic(program.minimising(direction), tolerance=_ROUGH).bound

    def slack_prices(self, best: Candidate) -> Floats:
        least = _LEAST_SLACK_PRICE * self.model.program.cones.scale
        return np.maximum(-best.iterate.cones, 0) + least


@dataclass(eq=False)
class SdpBoxes:
    sdp: LowRank
    columns: int
    fatigue: float = 0.2  # with loops it is a guess, and the next corridors may do better
    are_sides_apart: bool = True

    def solve(self, box: Box, cutoff: float) -> Box:
        program = self.sdp.program(box.lower, box.upper)
        found = self.sdp.solve(program, self.columns, Wanted(box.bound, cutoff, _SOLVED_SHARE))
        if found.value - found.bound > _LAG_SHARE * (cutoff - found.bound):
            self.columns = min(self.columns + 1, _MOST_COLUMNS)
        return self.with_found(box, program, found)

    def with_found(self, box: Box, program: Program, found: Found) -> Box:
        if (relaxed := found.iterate) is None:
            return replace(box, bound=found.bound)
        self.sdp.keep_limits_near(relaxed.x)
        own, currents = slice(len(box.lower)), self.sdp.currents
        worth = rating_blame(self.sdp.model, program, relaxed)
        worth += currents.blame(program, relaxed) if currents else 0
        relaxed = replace(relaxed, x=relaxed.x[own], bounds=relaxed.bounds[own])
        return replace(
            box, bound=found.bound, iterate=relaxed, worth=worth * program.unit, tilted=found.tilted
        )

    def least(self, box: Box, variable: int, sign: int, cutoff: float) -> float:
        """For any t > 0, a bound B on cost + t·x gives x ≥ (B − cutoff) / t."""
        x, cones = sign * box.iterate.x[variable], self.sdp.model.program.cones
        side = min(sign * box.lower[variable], sign * box.upper[variable])
        # An envelope bites where the box is narrower than the root of its corridor's slack.
        slack = cones.slack(box.iterate.x)[(cones.p == variable) | (cones.q == variable)]
        usual = (
            _VOLTAGE_REACH if variable in self.sdp.model.variables.w or np.isinf(side) else np.inf
        )
        reach = min(x - side, np.sqrt(abs(slack[0])) if len(slack) else usual)
        if box.tilted is None or not reach > _LEAST_REACH:
            return -np.inf
        t = _PULL * (cutoff - box.bound) / reach
        useless = cutoff + t * max(side, x - _MOST_REACHES * reach)
        wanted = Wanted(useless, cutoff + t * x, _ROUGH_SHARE, _ROUGH_VIOLATION)
        bound = box.tilted(variable, sign * t, t * reach, wanted)
        return (bound - cutoff) / t if bound > useless else -np.inf

    def slack_prices(self, best: Candidate) -> Floats:
        """From Ψ at the best point. Its entry, seen from that point's voltages, is negative where
        burning power would cost, and has an imaginary part where a loop holds a flow back.
        """
        net, voltage = Network.of(self.sdp.model), best.point.voltage
        entries = psi_entries(net, self.sdp.model.program, best.iterate)[1]
        seen = entries * voltage[net.from_bus].conj() * voltage[net.to_bus]
        return abs(net.b) ** 2 * (
            np.maximum(seen.real, 0) + abs(seen.imag) + _LOSS_SHARE * abs(seen)
        )


def _no_worse_than(program: Program, value: float) -> Program:
    """Add objective ≤ value. Each x² in it becomes a cone x² + 0² ≤ 1·t."""
    curved = np.flatnonzero(program.quadratic)
    count, cones = len(curved), program.cones
    lower = np.r_[np.ones(count), np.full(2 * count, -np.inf)]
    wider, new = program.extended(lower, np.r_[np.ones(count), np.full(2 * count, np.inf)])
    one, zero, square = new.reshape(3, count)
    priced = np.flatnonzero(program.linear)
    terms = Affine.stack(
        [program.linear[priced] * Affine.of(priced), program.quadratic[curved] * Affine.of(square)]
    )
    ceiling = (value + 1e-7 * abs(value)) / program.unit - program.constant
    excess = terms.sum_into(np.zeros(len(terms), int), 1) - ceiling
    return replace(
        wider,
        inequalities=Affine.stack([program.inequalities, excess]),
        cones=Cones(
            w=np.r_[cones.w, one],
            p=np.r_[cones.p, curved],
            q=np.r_[cones.q, zero],
            l=np.r_[cones.l, square],
            scale=np.r_[cones.scale, np.full(count, _CEILING_SCALE)],
        ),
    )
