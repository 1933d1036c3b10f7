"""The paper's relaxation from its own matrices, one by one. It shares no code with the product."""

import cvxpy as cp
import numpy as np


def solve_reference(grid, drop=None, mva=False, maximise_load=False):
    """The optimal value and V, for linear costs and an angle limit of 50° around the shift."""
    buses, units, ac, dc, size = grid.buses, grid.generators, grid.ac, grid.dc, len(grid.buses)
    e = np.eye(size)
    v = cp.Variable((size, size), hermitian=True)
    p, q, scale = cp.Variable(len(units)), cp.Variable(len(units)), cp.Variable()

    def trace(matrix):
        return cp.trace(matrix @ v)

    rules = [v >> 0, p >= units.p_min, p <= units.p_max, q >= units.q_min, q <= units.q_max]
    y_bus = np.diag(buses.shunt)
    for k in range(len(ac)):
        f, t, y = ac.from_bus[k], ac.to_bus[k], 1 / ac.z[k]
        rho = ac.ratio_from[k].conjugate() * ac.ratio_to[k]
        source = abs(ac.ratio_from[k]) ** 2 * (y + ac.shunt_from[k]) * e[f] - rho * y * e[t]
        sink = abs(ac.ratio_to[k]) ** 2 * (y + ac.shunt_to[k]) * e[t] - rho.conjugate() * y * e[f]
        for bus, row in ((f, source), (t, sink)):
            y_bus[bus] += row
            if mva:
                rules += [cp.abs(trace(np.outer(row.conj(), e[bus]))) <= ac.rating[k]]
            else:
                most = ac.rating[k] / buses.v_max[bus]
                rules += [cp.real(trace(np.outer(row.conj(), row))) / abs(y) <= most**2 / abs(y)]
        across = trace(np.outer(e[f], e[t])) * rho / abs(rho)
        rules += [cp.abs(cp.imag(across)) <= np.tan(np.radians(50)) * cp.real(across)]
        if drop:
            w_from, w_to = cp.real(v[f, f]), cp.real(v[t, t])
            rules += [(1 - drop) ** 2 * w_from <= w_to, w_to <= (1 + drop) ** 2 * w_from]

    given = [
        e[n, units.bus] @ p + 1j * (e[n, units.bus] @ q) - scale * buses.load[n]
        for n in range(size)
    ]
    for l in range(len(dc)):
        sent, q_from, q_to = cp.Variable(), cp.Variable(), cp.Variable()
        rules += [dc.p_min[l] <= sent, sent <= dc.p_max[l]]
        rules += [dc.q_min_from[l] <= q_from, q_from <= dc.q_max_from[l]]
        rules += [dc.q_min_to[l] <= q_to, q_to <= dc.q_max_to[l]]
        given[dc.from_bus[l]] += 1j * q_from - sent
        given[dc.to_bus[l]] += 1j * q_to + (1 - dc.loss_factor[l]) * sent - dc.static_loss[l]
    for n in range(size):
        rules += [trace(np.outer(y_bus[n].conj(), e[n])) == given[n]]  # S_n = Yᴴ·e_n·e_nᵀ
        rules += [buses.v_min[n] ** 2 <= cp.real(v[n, n]), cp.real(v[n, n]) <= buses.v_max[n] ** 2]
    if maximise_load:
        problem, unit = cp.Problem(cp.Maximize(scale), rules), 1
    else:
        problem, unit = (
            cp.Problem(cp.Minimize(units.cost.linear @ p / 1e3), [*rules, scale == 1]),
            1e3,
        )
    problem.solve(solver="SCS", eps=1e-8)
    assert problem.status == "optimal"
    return problem.value * unit, v.value
