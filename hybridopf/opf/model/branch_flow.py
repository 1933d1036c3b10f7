"""Every product of voltages and currents as a linear form in the branch-flow variables.

Each corridor has the series current I of its lead circuit, and w = |V_f|², S = V_f·I*, l = |I|².
Every phasor of every circuit in the corridor is a·V_f + b·I. Unlike V_i·V_j*, these variables
never give a flow as the difference of two large numbers.
"""

import numpy as np

from hybridopf.arrays import Complexes, Ints
from hybridopf.grid.limits import voltage_range
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.products import Products, of_leads
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Cones


def far_end(grid: Grid, corridors: Corridors) -> tuple[Complexes, Complexes]:
    """For each corridor, the a and b of V_t = a·V_f + b·I."""
    ac, lead = grid.ac, corridors.lead
    # ρ̌·V_t = ρ̂·V_f − z·I
    return ac.ratio_from[lead] / ac.ratio_to[lead], -ac.z[lead] / ac.ratio_to[lead]


def branch_flow_products(builder: Builder, grid: Grid, corridors: Corridors, w: Ints) -> Products:
    ac, k = grid.ac, corridors.of_circuit
    a, b = far_end(grid, corridors)
    v_max = voltage_range(grid)[1]
    most_from, most_to = v_max[corridors.from_bus], v_max[corridors.to_bus]
    most = (most_to + abs(a) * most_from) / abs(b)  # |I| = |V_t − a·V_f| / |b|
    p, q = (builder.variables(len(corridors), reach=most_from * most) for _ in range(2))
    l = builder.variables(len(corridors), reach=most**2)

    # The entry appended to each corridor array serves k = −1: a branch from a bus to itself,
    # where both ends are V_f and no series current of the corridor takes part.
    near = np.array([[1], [0]], complex)
    far = np.array([np.append(a, 1)[k], np.append(b, 0)[k]])
    aligned = np.append(corridors.from_bus, -1)[k] == ac.from_bus
    v_from, v_to = np.where(aligned, near, far), np.where(aligned, far, near)
    series = (ac.ratio_from * v_from - ac.ratio_to * v_to) / ac.z
    series[:, corridors.lead] = [[0], [1]]  # exactly I, with no rounding
    # Î = ρ̂*·(I + ŷ·ρ̂·V_from) and Ǐ = ρ̌*·(y̌·ρ̌·V_to − I)
    i_from = ac.ratio_from.conj() * (series + ac.shunt_from * ac.ratio_from * v_from)
    i_to = ac.ratio_to.conj() * (ac.shunt_to * ac.ratio_to * v_to - series)

    rows = np.tile(np.arange(len(ac)), 4)
    columns = np.concatenate(
        [
            w[np.where(aligned, ac.from_bus, ac.to_bus)],
            *(np.append(variable, 0)[k] for variable in (p, q, l)),
        ]
    )

    def product(x: Complexes, y: Complexes) -> Affine:
        # X·Y* = a_x·a_y*·w + a_x·b_y*·S + b_x·a_y*·S* + b_x·b_y*·l
        (aa, ab), (ba, bb) = x[:, None] * y.conj()
        values = np.concatenate([aa, ab + ba, 1j * (ab - ba), bb])
        values.real[abs(values.real) < 1e-14 * abs(values)] = 0  # rounding noise costs fill-in
        values.imag[abs(values.imag) < 1e-14 * abs(values)] = 0
        return Affine(rows, columns, values, np.zeros(len(ac), complex))

    return Products(
        power_from=product(v_from, i_from),
        power_to=product(v_to, i_to),
        current_from=product(i_from, i_from).real,
        current_to=product(i_to, i_to).real,
        across=product(v_to, v_from),
        # w_t = |a·V_f + b·I|²
        ties=of_leads(product(v_to, v_to).real - Affine.of(w[ac.to_bus]), corridors),
        cones=Cones(w[corridors.from_bus], p, q, l, abs(ac.z[corridors.lead])),
    )
