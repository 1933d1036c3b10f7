"""The bound that any multipliers of the branch-flow program prove, by a sparse test of Ψ(λ).

If Ψ + ε·I ⪰ 0, then vᴴ·Ψ·v ≥ −ε·Σ V̄² for every v within its limits.
"""

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.opf.model.voltages import Network, Stacked
from hybridopf.solvers.kkt import SymmetricSystem
from hybridopf.solvers.lagrangian import ROUNDING, Multipliers, split_lagrangian
from hybridopf.solvers.program import LEAST_MAGNITUDE, Iterate, Program
from hybridopf.solvers.ranges import Ranges

_LEAST_LOSS = 1e-8  # of the bound; no verdict sees less
_ROUGHLY, _CLOSELY = 1.2, 1.002  # times the least loss that would do


def psi_entries(network: Network, program: Program, iterate: Iterate) -> tuple[Floats, Complexes]:
    """The diagonal of Ψ(λ), and Ψ_ft for each corridor."""
    lagrangian = split_lagrangian(program, Multipliers.of(program, iterate), network.variables)
    return network.hermitian(lagrangian.gradient)


class MultiplierProof:
    """Made once for a network, since the pattern of Ψ and its ordering stay the same."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.form = Stacked(self.network, columns=1)  # its Hessian is 2·Ψ in real numbers
        self.at_zero = self.form.at(np.zeros(self.form.size))
        self.system = SymmetricSystem(*self.form.hessian_pattern, self.form.size)

    def bound(
        self,
        program: Program,
        multipliers: Multipliers,
        to_beat: float,
        closely: bool = False,
        ranges: Ranges | None = None,
    ) -> float:
        """The bound in $/h, or −∞ if it is no higher than `to_beat`."""
        net = self.network
        lagrangian = split_lagrangian(program, multipliers, net.variables, ranges)
        if lagrangian.rest == -np.inf:
            return -np.inf
        least = _LEAST_LOSS * max(abs(lagrangian.rest), LEAST_MAGNITUDE)
        most = min(lagrangian.rest - to_beat / program.unit, least / _LEAST_LOSS**2)
        if not least < most < np.inf:
            return -np.inf
        psi = self.system.summed(self.at_zero.hessian(lagrangian.gradient)) / 2
        trace = program.upper[net.w].sum()
        # Rounding may have raised each entry of Ψ, so its diagonal must have that much to spare.
        on_w, on_power, on_l = net.split(lagrangian.gross)
        y = np.maximum(abs(net.a), 1) / abs(net.b)
        at_ends = np.tile(2 * (abs(on_power) + on_l * y) * y, 2)
        gross = on_w + np.bincount(np.r_[net.from_bus, net.to_bus], at_ends, len(net.w))
        on_m, y_bus = lagrangian.gross[len(net.variables) - len(net.m) :], abs(net.y)
        gross += y_bus.T @ (on_m * y_bus.sum(axis=1))
        spare = ROUNDING * np.tile(gross, 2)

        def is_enough(loss: float) -> bool:
            is_regular = self.system.factorise(psi, loss / trace - spare)
            return is_regular and self.system.positive_pivots() == self.form.size

        if not is_enough(most):
            return -np.inf
        while most > (_CLOSELY if closely else _ROUGHLY) * least:  # on a scale of logarithms
            middle = np.sqrt(least) * np.sqrt(most)
            least, most = (least, middle) if is_enough(middle) else (middle, most)
        return float(lagrangian.rest - most) * program.unit
