"""Every product of voltages and currents as a linear form in the branch-flow variables.

Each corridor has the series current I of its lead circuit, and w = |V_f|², S = V_f·I*, l = |I|².
Every phasor of every circuit in the corridor is a·V_f + b·I. Unlike V_i·V_j*, these variables
never give a flow as the difference of two large numbers.
"""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes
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
    sent: Affine  # for each bus, the power into all of its circuits
    far_voltage: Affine  # for each corridor, |a·V_f + b·I|² − w_t = 0
    cones: Cones


def of_leads(per_circuit: Affine, corridors: Corridors) -> Affine:
    """For each corridor, the row of its lead circuit."""
    is_lead = np.zeros(len(per_circuit), bool)
    is_lead[corridors.lead] = True
    return per_circuit[is_lead].sum_into(corridors.of_circuit[is_lead], len(corridors))


def far_end(grid: Grid, corridors: Corridors) -> tuple[Complexes, Complexes]:
    """For each corridor, the a and b of V_t = a·V_f + b·I."""
    ac, lead = grid.ac, corridors.lead
    # ρ̌·V_t = ρ̂·V_f − z·I
    return ac.ratio_from[lead] / ac.ratio_to[lead], -ac.z[lead] / ac.ratio_to[lead]


def branch_flow_products(builder: Builder, grid: Grid, corridors: Corridors) -> Products:
    ac, k, w = grid.ac, corridors.of_circuit, builder.blocks["w"].index
    a, b = far_end(grid, corridors)
    v_max = voltage_range(grid)[1]
    most_from, most_to = v_max[corridors.from_bus], v_max[corridors.to_bus]
    most = (most_to + abs(a) * most_from) / abs(b)  # |I| = |V_t − a·V_f| / |b|
    reaches = {"flow_p": most_from * most, "flow_q": most_from * most, "l": most**2}
    p, q, l = (builder.variables(x, len(most), reach=r).columns for x, r in reaches.items())
    builder.label(ac.row[corridors.lead], *reaches)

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
    near_w = w[np.where(aligned, ac.from_bus, ac.to_bus)]
    columns = np.concatenate([near_w, *(np.append(variable, 0)[k] for variable in (p, q, l))])

    def product(x: Complexes, y: Complexes) -> Affine:
        # X·Y* = a_x·a_y*·w + a_x·b_y*·S + b_x·a_y*·S* + b_x·b_y*·l
        (aa, ab), (ba, bb) = x[:, None] * y.conj()
        values = np.concatenate([aa, ab + ba, 1j * (ab - ba), bb])
        values.real[abs(values.real) < 1e-14 * abs(values)] = 0  # rounding noise costs fill-in
        values.imag[abs(values.imag) < 1e-14 * abs(values)] = 0
        return Affine(rows, columns, values, np.zeros(len(ac), complex))

    power_from, power_to = product(v_from, i_from), product(v_to, i_to)
    return Products(
        power_from=power_from,
        power_to=power_to,
        current_from=product(i_from, i_from).real,
        current_to=product(i_to, i_to).real,
        across=product(v_to, v_from),
        sent=power_from.sum_into(ac.from_bus, len(w)) + power_to.sum_into(ac.to_bus, len(w)),
        far_voltage=of_leads(product(v_to, v_to).real - Affine.of(w[ac.to_bus]), corridors),
        cones=Cones(w[corridors.from_bus], p, q, l, abs(ac.z[corridors.lead])),
    )
