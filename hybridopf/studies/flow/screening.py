"""The power flow after many single branch outages, on one factorisation.

An outage changes four rows and columns of the Jacobian, so Woodbury's identity gives its inverse at
the point before. Chord steps with that converge with no new factors, for a batch at a time.
"""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.admittance import branch_admittances
from hybridopf.grid.topology import bridges, grow_forest
from hybridopf.studies.flow.power_flow import PowerFlow

_MOST_STEPS = 25
_TOLERANCE = 1e-6  # p.u. of power


@dataclass(frozen=True, eq=False)
class Screened:
    """One row for each outage."""

    has_converged: Bools
    is_lit: Bools  # for each bus
    voltage: Complexes
    needed: Complexes
    added: Floats  # κ


def cut_off_buses(flow: PowerFlow) -> dict[int, Ints]:
    """For each branch whose loss parts its island, the buses on the side away from the root."""
    ac, forest = flow.grid.ac, grow_forest(flow.grid)
    place = np.argsort(forest.order)
    found = {}
    for k in np.flatnonzero(bridges(len(place), ac.from_bus, ac.to_bus)).tolist():
        first = max(place[ac.from_bus[k]], place[ac.to_bus[k]])  # a child follows its parent
        found[k] = forest.order[first : forest.subtree_end[first]]
    return found


class Screen:
    def __init__(self, flow: PowerFlow, cut_off: dict[int, Ints]) -> None:
        self.flow, self.cut_off, self.given = flow, cut_off, flow.given
        self.factors = flow.equations.factorised(flow.state.voltage)
        ac, self.size = flow.grid.ac, len(flow.grid.buses)
        self.ends = np.c_[ac.from_bus, ac.to_bus]
        alpha_from, beta_from, alpha_to, beta_to = branch_admittances(ac)
        self.two_ports = np.array([[alpha_from, beta_from], [beta_to, alpha_to]]).transpose(2, 0, 1)
        # The Jacobian's row and column for each bus, twice. Those that it lacks are masked.
        self.is_balanced, self.is_free = flow.equations.is_balanced, flow.equations.is_free
        self.row = np.maximum(np.cumsum(self.is_balanced) - 1, 0)
        self.column = np.maximum(np.cumsum(self.is_free) - 1, 0)

    def without(self, branches: Ints) -> Screened:
        """Each of these branches out in turn. What one cuts off goes dark."""
        count, size, equations = len(branches), self.size, self.flow.equations
        is_lit = np.ones((count, size), bool)
        for k, branch in enumerate(branches.tolist()):
            is_lit[k, self.cut_off.get(branch, [])] = False
        voltage = np.tile(self.flow.state.voltage, (count, 1))
        added, needed = np.tile(self.flow.state.added, (count, 1)), np.zeros((count, size), complex)
        if self.factors is None or not self.is_free.any():
            return Screened(np.zeros(count, bool), is_lit, voltage, needed, added)

        ends, two_ports = self.ends[branches], self.two_ports[branches]
        columns = self.column[np.c_[ends, size + ends]]
        spread, gain = self._woodbury(branches, is_lit, columns)
        going, v, kappa = np.arange(count), voltage, added
        tolerance, free = max(_TOLERANCE, equations.tolerance), np.flatnonzero(self.is_free)
        # Where each unknown and each equation stands among the real and imaginary parts in turn
        in_change = 2 * (free % size) + (free < size)
        in_needed = np.flatnonzero(self.is_balanced)
        in_needed = 2 * (in_needed % size) + (in_needed >= size)
        for _ in range(_MOST_STEPS):
            own = np.arange(len(going))[:, None], ends[going]
            current = np.ascontiguousarray((equations.y @ v.T).T)
            current[own] -= np.einsum("kij,kj->ki", two_ports[going], v[own])
            lacking = v * current.conj() - self.given
            if kappa.size:
                lacking -= (equations.shares @ kappa.T).T
            lacking[~is_lit[going]] = 0
            error = np.take(lacking.view(float), in_needed, axis=1)
            if (is_done := abs(error).max(axis=1) <= tolerance).any():
                done, on = going[is_done], ~is_done
                voltage[done], needed[done], added[done] = (
                    v[is_done],
                    lacking[is_done],
                    kappa[is_done],
                )
                going, v, kappa, error, spread = going[on], v[on], kappa[on], error[on], spread[on]
            if not len(going):
                break
            # (J − U·C·Vᵀ)⁻¹ = J⁻¹ + J⁻¹·U·(1 − C·Vᵀ·J⁻¹·U)⁻¹·C·Vᵀ·J⁻¹
            step = self.factors.solve(error.T).T
            weights = np.einsum(
                "kij,kj->ki", gain[going], np.take_along_axis(step, columns[going], 1)
            )
            step += (weights[:, None, :] @ spread)[:, 0]
            change = np.zeros_like(v)
            change.view(float)[:, in_change] = step[:, : len(free)]
            # e^(−z) ≈ (2 − z) / (2 + z), which is quicker, and keeps a held magnitude exactly
            v, kappa = v * (2 - change) / (2 + change), kappa - step[:, len(free) :]
        return Screened(~np.isin(np.arange(count), going), is_lit, voltage, needed, added)

    def _woodbury(self, branches: Ints, is_lit: Bools, columns: Ints) -> tuple[Floats, Floats]:
        """J⁻¹·U by rows, and (1 − C·Vᵀ·J⁻¹·U)⁻¹·C, where C is the branch's part of J."""
        ends = self.ends[branches]
        places, v = np.c_[ends, self.size + ends], self.flow.state.voltage[ends]
        mutual = v[:, :, None] * self.two_ports[branches].conj() * v.conj()[:, None, :]
        own = mutual.sum(axis=2)[:, :, None] * np.eye(2)
        lost = np.concatenate([1j * (own - mutual), own + mutual], axis=2)
        lost = np.concatenate([lost.real, lost.imag], axis=1)
        lost *= self.is_balanced[places][:, :, None] & self.is_free[places][:, None, :]
        # A dark end keeps its own entries, as if tied to a fixed bus, so that J stays regular.
        is_dark = np.tile(~np.take_along_axis(is_lit, ends, 1), 2)
        lost *= ~(is_dark[:, :, None] & is_dark[:, None, :])

        wanted, where = np.unique(self.row[places].ravel(), return_inverse=True)
        unit = np.zeros((self.factors.shape[0], len(wanted)), order="F")
        unit[wanted, np.arange(len(wanted))] = 1
        spread = self.factors.solve(unit).T[where.reshape(-1, 4)]
        seen = np.take_along_axis(spread, columns[:, None, :], 2).transpose(0, 2, 1)
        return spread, np.linalg.pinv(np.eye(4) - lost @ seen) @ lost
