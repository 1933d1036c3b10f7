"""Ipopt on the non-convex problem in polar voltages, from a flat start: `ipopt_flat.py CASE`."""

import json
import sys

import casadi as ca
import numpy as np

from hybridopf.formats import read_case
from hybridopf.grid import limits
from hybridopf.grid.admittance import branch_admittances
from hybridopf.grid.topology import grow_forest


def main(path: str) -> None:
    grid = read_case(path).energised()
    buses, units, ac, dc = grid.buses, grid.generators, grid.ac, grid.dc
    size = len(buses)
    swing = np.full(size, np.inf)
    swing[grow_forest(grid).roots] = 0
    bounds = [
        (-swing, swing),
        (buses.v_min, buses.v_max),
        (units.p_min, units.p_max),
        (units.q_min, units.q_max),
        (dc.p_min, dc.p_max),
        limits.converter_range(grid),
    ]
    variables = [ca.MX.sym("x", len(low)) for low, _ in bounds]
    va, vm, pg, qg, sent, converter_q = variables

    def into(bus, values):
        rows = ca.Sparsity.triplet(size, len(bus), bus.tolist(), list(range(len(bus))))
        return ca.mtimes(ca.DM(rows, 1.0), values)

    def flow(alpha, beta, near, far):
        angle, both = va[near] - va[far], vm[near] * vm[far]
        cos, sin = both * ca.cos(angle), both * ca.sin(angle)
        return (
            vm[near] ** 2 * alpha.real + cos * beta.real + sin * beta.imag,
            -(vm[near] ** 2) * alpha.imag + sin * beta.real - cos * beta.imag,
        )

    alpha_from, beta_from, alpha_to, beta_to = branch_admittances(ac)
    p_from, q_from = flow(alpha_from, beta_from, ac.from_bus, ac.to_bus)
    p_to, q_to = flow(alpha_to, beta_to, ac.to_bus, ac.from_bus)
    active = into(ac.from_bus, p_from) + into(ac.to_bus, p_to) - into(units.bus, pg)
    active += into(dc.from_bus, sent) - into(dc.to_bus, sent * (1 - dc.loss_factor))
    reactive = into(ac.from_bus, q_from) + into(ac.to_bus, q_to) - into(units.bus, qg)
    free = np.full(len(ac), -np.inf)
    rows = [
        (active + vm**2 * buses.shunt.real, -buses.load.real, -buses.load.real),
        (reactive - vm**2 * buses.shunt.imag - converter_q, -buses.load.imag, -buses.load.imag),
        (p_from**2 + q_from**2, free, ac.rating**2),
        (p_to**2 + q_to**2, free, ac.rating**2),
        (va[ac.to_bus] - va[ac.from_bus], *limits.angle_range(grid)),
    ]
    cost = ca.sum1((pg * units.cost.quadratic + units.cost.linear) * pg + units.cost.constant)
    problem = {"x": ca.vertcat(*variables), "f": cost, "g": ca.vertcat(*(row[0] for row in rows))}
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = ca.nlpsol("opf", "ipopt", problem, quiet | {"ipopt.tol": 1e-6, "ipopt.max_iter": 500})
    lower, upper = (np.concatenate(side) for side in zip(*bounds, strict=True))
    flat = np.zeros(len(lower))
    flat[size : 2 * size] = 1
    found = solver(
        x0=np.clip(flat, lower, upper),
        lbx=lower,
        ubx=upper,
        lbg=np.concatenate([row[1] for row in rows]),
        ubg=np.concatenate([row[2] for row in rows]),
    )
    print(json.dumps({"cost": float(found["f"]), "converged": solver.stats()["success"]}))


if __name__ == "__main__":
    main(sys.argv[1])
