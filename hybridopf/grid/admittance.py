"""The paper's electrical model: currents from voltages."""

import numpy as np
from scipy import sparse

from hybridopf.arrays import Complexes, Ints
from hybridopf.grid.model import AcBranches, Grid


def branch_admittances(ac: AcBranches) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """α̂, β̂, α̌, β̌, with Î = α̂·V_from + β̂·V_to and Ǐ = α̌·V_to + β̌·V_from."""
    y = 1 / ac.z
    alpha_from = abs(ac.ratio_from) ** 2 * (y + ac.shunt_from)  # α̂ = |ρ̂|² (ȳ + ŷ)
    alpha_to = abs(ac.ratio_to) ** 2 * (y + ac.shunt_to)  # α̌ = |ρ̌|² (ȳ + y̌)
    return alpha_from, -ac.ratio * y, alpha_to, -ac.ratio.conj() * y  # β̂ = −ρȳ, β̌ = −ρ*ȳ


def terminal_currents(ac: AcBranches, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """Î and Ǐ, the currents into each branch at its two ends, for one point or a row of each."""
    alpha_from, beta_from, alpha_to, beta_to = branch_admittances(ac)
    v_from, v_to = voltage[..., ac.from_bus], voltage[..., ac.to_bus]
    return alpha_from * v_from + beta_from * v_to, alpha_to * v_to + beta_to * v_from


def incidence(bus: Ints, bus_count: int) -> sparse.csr_array:
    """The matrix that picks, for each element, the entry of its bus."""
    return sparse.csr_array((np.ones(len(bus)), (np.arange(len(bus)), bus)), (len(bus), bus_count))


def admittance_matrices(grid: Grid) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """Y, Ŷ and Y̌: the bus, source and destination admittance matrices."""
    alpha_from, beta_from, alpha_to, beta_to = branch_admittances(grid.ac)
    at_from = incidence(grid.ac.from_bus, len(grid.buses))
    at_to = incidence(grid.ac.to_bus, len(grid.buses))
    y_from = (at_from * alpha_from[:, None] + at_to * beta_from[:, None]).tocsr()
    y_to = (at_to * alpha_to[:, None] + at_from * beta_to[:, None]).tocsr()
    y_bus = at_from.T @ y_from + at_to.T @ y_to + sparse.diags_array(grid.buses.shunt)
    return y_bus.tocsr(), y_from, y_to
