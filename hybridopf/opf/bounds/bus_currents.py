"""A cut on each bus's current, which in the SDP can be far larger than the bus's power explains.

m = |Y·v|² joins the products of the voltages. A real point has w·m = |S|², and S lies in a box.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Floats, summed_at
from hybridopf.grid.admittance import branch_admittances
from hybridopf.opf.bounds.injections import Injections
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate, Program

# Without room, a bus with no injection would leave the solver no interior. Rounding in m grows
# with the square of the bus's admittances, so stiff buses get more. Room only weakens the cut.
# Stored certificates rest on these figures, so other ones need a new name in `evidence.Cuts`.
_ROOM, _MOST_ROOM = 1e-6, 1e-4  # p.u.²
_STIFF = 1e3  # p.u. of admittance


class BusCurrents:
    """The buses whose power has a box in the model itself, and so in every part of its ranges."""

    def __init__(self, model: Model) -> None:
        self.model, injections = model, Injections.of(model, model.program)
        self.has_cut = injections.box.is_of_use & (model.program.lower[model.variables.w] > 0)
        ac, size = model.grid.ac.take(model.forest.corridors.of_circuit >= 0), len(self.has_cut)
        f, t = ac.from_bus, ac.to_bus
        entries = np.concatenate(branch_admittances(ac)), (np.r_[f, f, t, t], np.r_[f, t, t, f])
        y = sparse.csr_array(entries, (size, size)) + sparse.diags_array(injections.with_w.conj())
        m = model.program.size + np.arange(self.has_cut.sum())
        self.network = replace(Network.of(model), y=y.tocsr()[np.flatnonzero(self.has_cut)], m=m)

    def added_to(self, program: Program) -> Program:
        """The program, which has the model's variables, with m and its cuts."""
        injections, w = Injections.of(self.model, program), self.model.variables.w[self.has_cut]
        box, power = injections.box[self.has_cut], injections.power[self.has_cut]
        wider, m = program.extended(np.full(len(w), -np.inf), np.full(len(w), np.inf))
        stiffness = abs(self.network.y).sum(axis=1) / _STIFF
        room = np.clip(_ROOM * stiffness**2, _ROOM, _MOST_ROOM)
        first, second = box.planes(w, program, power, Affine.of(m), room)
        cuts = [first, second[box.reach != 0]]  # for a fixed power, the two are the same
        return replace(wider, inequalities=Affine.stack([program.inequalities, *cuts]))

    def blame(self, program: Program, relaxed: Iterate) -> Floats:
        """For each variable, what the slack in m that its range allows is worth."""
        injections, w = Injections.of(self.model, program), self.model.variables.w[self.has_cut]
        box, power, m = injections.box[self.has_cut], injections.power[self.has_cut], self.network.m
        x, count = relaxed.x, len(m) + (box.reach != 0).sum()
        on_rows = relaxed.inequalities.copy()
        on_rows[: len(on_rows) - count] = 0
        price = program.inequalities.gradient(on_rows, program.size)[m]
        slack = x[m] - abs(power.at(x)) ** 2 / x[w]
        # The secant of x² errs by (x − x̲)·(x̄ − x). The rest of the slack is due to w.
        own = power.columns
        error = (x[own] - program.lower[own]) * (program.upper[own] - x[own])
        by_power = abs(power.values) ** 2 * error / x[w][power.rows]
        worth = summed_at(own, price[power.rows] * by_power, self.model.program.size)
        worth[w] = price * (slack - summed_at(power.rows, by_power, len(w)))
        return worth
