"""The products of voltages and currents that the model needs, and the paper's form of them."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Ints
from hybridopf.grid.admittance import branch_admittances
from hybridopf.grid.limits import voltage_range
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors
from hybridopf.opf.model.builder import Builder
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Cones


@dataclass(frozen=True, eq=False)
class Products:
    """Linear forms with one row for each circuit, and the constraints that their variables need."""

    power_from: Affine  # Ŝ
    power_to: Affine  # Š
    current_from: Affine  # |Î|²
    current_to: Affine  # |Ǐ|²
    across: Affine  # V_from*·V_to, whose argument is δ
    ties: Affine  # = 0
    cones: Cones


def of_leads(per_circuit: Affine, corridors: Corridors) -> Affine:
    """For each corridor, the row of its lead circuit."""
    is_lead = np.zeros(len(per_circuit), bool)
    is_lead[corridors.lead] = True
    return per_circuit[is_lead].sum_into(corridors.of_circuit[is_lead], len(corridors))


def matrix_products(builder: Builder, grid: Grid, corridors: Corridors, w: Ints) -> Products:
    """The paper's traces tr(C·V), in the entries of V = v·vᴴ that have a coefficient.

    The caller adds V ⪰ 0.
    """
    ac, k = grid.ac, corridors.of_circuit
    most = voltage_range(grid)[1][[corridors.from_bus, corridors.to_bus]].prod(axis=0)
    real, imag = (np.append(builder.variables(len(most), reach=most), 0)[k] for _ in range(2))
    w_from, w_to = Affine.of(w[ac.from_bus]), Affine.of(w[ac.to_bus])
    # [V]_from,to = V_from·V_to*, which is on the diagonal for a branch from a bus to itself
    sign = np.where(np.append(corridors.from_bus, -1)[k] == ac.from_bus, 1, -1) * (k >= 0)
    even, odd = Affine.of(np.where(k >= 0, real, w[ac.from_bus])), 1j * sign * Affine.of(imag)
    from_to, to_from = even + odd, even - odd

    def at_end(
        alpha: Complexes, beta: Complexes, near: Affine, far: Affine, near_far: Affine
    ) -> tuple[Affine, Affine]:
        power = alpha.conj() * near + beta.conj() * near_far  # V·(α·V + β·V')*
        cross = (2 * alpha * beta.conj() * near_far).real
        return power, abs(alpha) ** 2 * near + abs(beta) ** 2 * far + cross  # |α·V + β·V'|²

    alpha_from, beta_from, alpha_to, beta_to = branch_admittances(ac)
    power_from, current_from = at_end(alpha_from, beta_from, w_from, w_to, from_to)
    power_to, current_to = at_end(alpha_to, beta_to, w_to, w_from, to_from)
    return Products(
        power_from, power_to, current_from, current_to, to_from, Affine.stack([]), Cones.none()
    )
