"""Newton's method for the power flow, in the angle and the logarithm of each voltage.

    V·(Y·V)* = S + shares·κ

Each κ is what the units of one island add to their set points, where they share the slack.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybridopf.arrays import Bools, Complexes, Floats
from hybridopf.grid.model import AcBranches

_TOLERANCE = 1e-8  # p.u. of power
_LAST_DIGIT = 1e-14  # of the largest admittance, whose rounding can be above that
_MOST_STEPS, _MOST_HALVINGS = 25, 8
_WIDEST_MOVE = 1.0  # of an angle across a branch, or of a voltage's logarithm, in one step
_PIVOT = 0.01  # of its column; the diagonal is kept if it is this large, which keeps the ordering


@dataclass(frozen=True, eq=False)
class State:
    voltage: Complexes
    added: Floats  # κ


@dataclass(frozen=True, eq=False)
class Equations:
    """The masks run over all buses twice."""

    y: sparse.csr_array
    is_free: Bools  # each angle, then each magnitude
    is_balanced: Bools  # each P, then each Q; elsewhere a source gives what is needed
    shares: sparse.csr_array  # (buses, islands that share their slack)

    @cached_property
    def tolerance(self) -> float:
        return max(_TOLERANCE, _LAST_DIGIT * abs(self.y.data).max(initial=0))

    def needed(self, state: State, given: Complexes) -> Complexes:
        """What each bus lacks."""
        v = state.voltage
        return v * (self.y @ v).conj() - given - self.shares @ state.added

    def mismatch(self, state: State, given: Complexes) -> Floats:
        needed = self.needed(state, given)
        return np.r_[needed.real, needed.imag] * self.is_balanced

    def factorised(self, v: Complexes) -> Any:
        """The Jacobian's LU, or None. Its columns are the free unknowns, and then κ."""
        mutual = sparse.diags_array(v) @ self.y.conj() @ sparse.diags_array(v.conj())
        own = sparse.diags_array(v * (self.y @ v).conj())
        # ∂S/∂θ = j·(diag S − M) and ∂S/∂ln|V| = diag S + M, for M = diag V·Y*·diag V*
        whole = sparse.hstack([1j * (own - mutual), own + mutual, -self.shares], format="csr")
        rows = sparse.vstack([whole.real, whole.imag], format="csr")[self.is_balanced]
        jacobian = rows.tocsc()[:, np.r_[self.is_free, np.ones(self.shares.shape[1], bool)]]
        # κ's column is dense, which the symmetric ordering does not allow for.
        order = "COLAMD" if self.shares.shape[1] else "MMD_AT_PLUS_A"
        try:
            return splu(jacobian, order, _PIVOT, options={"SymmetricMode": order != "COLAMD"})
        except RuntimeError:
            return None

    def solved(self, start: State, given: Complexes, is_careful: bool = False) -> State:
        """The solution, or else the nearest state. A careful step never lets the mismatch grow."""
        state, error = start, self.mismatch(start, given)
        best, least = state, abs(error).max()
        for _ in range(_MOST_STEPS):
            if not self.tolerance < abs(error).max() < np.inf:
                break
            if (factors := self.factorised(state.voltage)) is None:
                break
            step, before = -factors.solve(error[self.is_balanced]), state
            size = np.linalg.norm(error)
            for halvings in range(_MOST_HALVINGS if is_careful else 1):
                state = self._moved(before, step, 0.5**halvings)
                if np.linalg.norm(error := self.mismatch(state, given)) < size:
                    break
            if abs(error).max() < least:
                best, least = state, abs(error).max()
        return best

    def is_met(self, state: State, given: Complexes) -> bool:
        return bool(abs(self.mismatch(state, given)).max() <= self.tolerance)

    def _moved(self, state: State, step: Floats, share: float) -> State:
        change, count = np.zeros(len(self.is_free)), self.is_free.sum()
        change[self.is_free] = step[:count]
        turn, growth = change.reshape(2, -1)
        across = np.repeat(turn, np.diff(self.y.indptr)) - turn[self.y.indices]
        share /= max(abs(np.r_[across, growth]).max() / _WIDEST_MOVE, 1)
        voltage = state.voltage * np.exp(share * (growth + 1j * turn))
        return State(voltage, state.added + share * step[count:])


def linear_start(ac: AcBranches, is_free: Bools, held: Complexes, power: Floats) -> Complexes:
    """The angles of a DC power flow, and the magnitudes that leave the low impedances idle."""
    size, each = len(held), np.arange(len(ac))
    ends = np.r_[each, each], np.r_[ac.to_bus, ac.from_bus]
    across = sparse.csr_array((np.repeat([1.0, -1.0], len(ac)), ends), (len(ac), size))
    weighted = across.T @ sparse.diags_array(1 / abs(ac.z))
    laplacian = (weighted @ across).tocsr()

    def potentials(known: Floats, free: Bools, idle: Floats, injected: Floats) -> Floats:
        """Σ (x_to − x_from − idle) / |z| at each free bus is what it injects."""
        x = np.where(free, 0, known)
        if free.any():
            right_side = (injected + weighted @ idle - laplacian @ x)[free]
            x[free] = splu(laplacian[free].tocsc()[:, free]).solve(right_side)
        return x

    angle = potentials(np.angle(held), is_free[:size], ac.idle_angle, power)
    idle = np.log(abs(ac.ratio_from / ac.ratio_to))
    return np.exp(potentials(np.log(abs(held)), is_free[size:], idle, 0 * power) + 1j * angle)
