"""The real problem, loops included, solved locally in polar voltages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.admittance import incidence
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.model.station_lifting import WithConverters
from hybridopf.opf.model.voltages import Network, Polar
from hybridopf.opf.points.recovery import recover_voltages, unpack
from hybridopf.solvers.local.substitution import Lifting, LocalOptimum, Start, Substituted
from hybridopf.solvers.program import Iterate, Program

_MOST_STEPS = 150  # most grids take 20 to 40
# The first barrier: from a cold start, the same further from the limits, from a relaxation's
# point, whose loops do not close, and from the optimum of a slightly different problem.
COLD_MU, CAUTIOUS_MU, RELAXED_MU, NEIGHBOUR_MU = 0.1, 1.0, 0.01, 1e-4
_AUDIT_MARGIN = 100  # limits are scaled to 1, and the audit's tolerance is absolute

# The cold start's least squares.
_LOOSE, _FIRM = 1e-6, 1e8  # what holds an angle at 0: barely, but at a root
_STIRRED = 0.05  # p.u.
_MIDDLE_PULL = 1e3  # what holds |V| mid-range; a branch of |y|² above this wins against it


def solve_polar(
    model: Model, program: Program, near: Iterate | None, mu: float, should_stop: Callable[[], bool]
) -> LocalOptimum:
    """From a solution nearby, or else from a cold start. The program has the model's rows."""
    return PolarSolver(model, program).solve(near, mu, should_stop, _MOST_STEPS)


class PolarSolver:
    """The program without the rows that hold by themselves where products come from voltages."""

    def __init__(self, model: Model, program: Program) -> None:
        self.model, self.polar = model, Polar(Network.of(model))
        self.lifting: Lifting = self.polar
        if len(terminals := model.grid.converters.bus):
            self.lifting = WithConverters(self.polar, terminals, model.variables)
        self.equalities = model.needed_equalities(program)
        self.rows = np.ones(len(program.inequalities), bool)
        self.rows[model.implied_rows] = False
        self.problem = self._problem(program)

    def retarget(self, model: Model) -> bool:
        """Take the same model under another scenario. False if it is not the same."""
        if model.flows is not self.model.flows:
            return False
        if not self.problem.retarget(self._own(model.program)):
            self.problem = self._problem(model.program)
        self.model = model
        return True

    def solve(
        self,
        near: Iterate | None,
        mu: float,
        should_stop: Callable[[], bool],
        most_steps: int,
        will_do: Callable[[Floats], bool] | None = None,
    ) -> LocalOptimum:
        """`will_do` is shown each feasible x, and can end the solve there."""
        judge = (lambda iterate: will_do(iterate.x)) if will_do else None
        found = self.problem.solve(self._start(near, mu), most_steps, should_stop, judge)
        prices, on_rows = np.zeros(len(self.equalities)), np.zeros(len(self.rows))
        prices[self.equalities] = found.iterate.equalities
        on_rows[self.rows] = found.iterate.inequalities
        iterate = replace(found.iterate, equalities=prices, inequalities=on_rows)
        return replace(found, iterate=iterate)

    def _own(self, program: Program) -> Program:
        program = self.model.without_station_cones(program)
        equalities, rows = program.equalities[self.equalities], program.inequalities[self.rows]
        return replace(program, equalities=equalities, inequalities=rows)

    def _problem(self, program: Program) -> Substituted:
        tolerance = power_tolerance(self.model.grid) / _AUDIT_MARGIN
        return Substituted(self._own(program), self.lifting, tolerance)

    def _start(self, near: Iterate | None, mu: float) -> Start:
        model, forest = self.model, self.model.forest
        if near is None:
            prices = np.zeros(len(self.equalities))
            prices[model.balance_rows[0]] = 1
            x = _middle(model)
            # An idle converter sits on the kink of its losses, which it would leave only slowly.
            stir = _STIRRED * np.minimum(model.grid.converters.current_max, 1)
            x[model.variables.station_p] += stir
            return Start(self._unknowns(idle_voltages(model), x), x, prices[self.equalities], mu)
        voltage = recover_voltages(model.grid, forest, unpack(model, near.x))
        voltage *= np.exp(-1j * np.angle(voltage[forest.roots]))[forest.island]
        on_rows, on_discs = near.inequalities.copy(), near.discs.copy()
        on_rows[model.relaxing("inequalities")] = on_discs[model.relaxing("discs")] = 0
        near = replace(near, inequalities=on_rows[self.rows], discs=on_discs)
        unknowns = self._unknowns(voltage, near.x)
        return Start(unknowns, near.x, near.equalities[self.equalities], mu, near)

    def _unknowns(self, voltage: Complexes, x: Floats) -> Floats:
        own = self.model.variables
        return np.r_[self.polar.unknowns(voltage), x[own.station_p], x[own.station_q]]


def variables_at(model: Model, point: OperatingPoint) -> Floats:
    """An operating point in the model's variables, but for those of piecewise costs."""
    own, polar, x = model.variables, Polar(Network.of(model)), np.zeros(model.program.size)
    turn = np.exp(-1j * np.angle(point.voltage[model.forest.roots]))
    voltage = point.voltage * turn[model.forest.island]
    x[polar.variables] = polar.at(polar.unknowns(voltage)).values
    for name in point.values.keys() & own.values.keys():
        x[own.values[name]] = point.values[name]
    return x


def _middle(model: Model) -> Floats:
    """The middle of each variable's range, or of as much of it as the load could need."""
    lower, upper = model.program.lower, model.program.upper
    nearest, reach = np.clip(0, lower, upper), abs(model.grid.buses.load).sum()
    return (np.maximum(lower, nearest - reach) + np.minimum(upper, nearest + reach)) / 2


def idle_voltages(model: Model) -> Complexes:
    """Voltages that leave the low impedances idle, through their taps and shifts."""
    import qdldl

    ac, buses, size = model.grid.ac, model.grid.buses, len(model.grid.buses)
    across, y = incidence(ac.to_bus, size) - incidence(ac.from_bus, size), 1 / abs(ac.z)

    def fitted(weights: Floats, wanted: Floats, anchors: Floats, own: Floats) -> Floats:
        """The least Σ weights·(across·x − wanted)² + Σ anchors·(x − own)²."""
        normal = across.T @ (across * weights[:, None]) + sparse.diags_array(anchors)
        right_side = across.T @ (weights * wanted) + anchors * own
        return qdldl.Solver(sparse.csc_matrix(normal)).solve(right_side)

    # Shifts that add up to a full turn around a loop still close it.
    along_tree = _shifts_from_root(model)
    turns = np.round((across @ along_tree - ac.idle_angle) / (2 * np.pi))
    anchors = np.full(size, _LOOSE)
    anchors[model.forest.roots] = _FIRM
    angle = fitted(y, ac.idle_angle + 2 * np.pi * turns, anchors, along_tree)
    gain, middle = np.log(abs(ac.ratio_from / ac.ratio_to)), (buses.v_min + buses.v_max) / 2
    middle = np.where(buses.v_min_is_assumed, np.clip(1, buses.v_min, buses.v_max), middle)
    stiffness = np.minimum(y**2, _MIDDLE_PULL * 1e10)  # more would drown the pull in rounding
    return np.exp(fitted(stiffness, gain, np.full(size, _MIDDLE_PULL), np.log(middle)) + 1j * angle)


def _shifts_from_root(model: Model) -> Floats:
    forest, corridors = model.forest, model.forest.corridors
    children = np.flatnonzero(forest.uplink >= 0)
    uplink, step = forest.uplink[children], np.zeros(len(forest.uplink))
    direction = np.where(corridors.to_bus[uplink] == children, 1, -1)
    step[children] = direction * model.grid.ac.idle_angle[corridors.lead[uplink]]
    return forest.sum_from_root(step)
