"""A program with its cones as equalities, solved locally by Ipopt from CasADi's wheel."""

import io
import threading
import time
from contextlib import nullcontext, redirect_stderr
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate, Program


@dataclass(frozen=True, eq=False)
class Angles:
    """For each edge of a graph, θ_head − θ_tail = idle + arg(across). A tree needs none."""

    across: Affine
    idle: Floats
    tail: Ints
    head: Ints
    roots: Ints
    start: Floats  # θ for each node


@dataclass(frozen=True, eq=False)
class Moduli:
    """Variables with square = (p² + q²)/w and root = √(square + smoothing)."""

    w: Ints
    p: Ints
    q: Ints
    square: Ints
    root: Ints
    smoothing: float


def solve_ipopt(
    program: Program, x: Floats, angles: Angles | None, moduli: Moduli, deadline: float
) -> tuple[Iterate, bool]:
    """The last point from the start x, and whether it is a local optimum."""
    import casadi as ca

    n, cones = program.size, program.cones
    theta = np.empty(0) if angles is None else angles.start
    variables = ca.MX.sym("x", n + len(theta))

    def pick(index: Ints) -> Any:
        return variables[index.tolist()] if len(index) else ca.MX(0, 1)

    def form(expression: Affine) -> Any:
        if not len(expression):
            return ca.MX(0, 1)
        matrix = ca.DM(expression.matrix(n + len(theta)))
        return ca.mtimes(matrix, variables) + expression.constant

    weight = np.sqrt(cones.scale)
    tight_l = (pick(cones.p) ** 2 + pick(cones.q) ** 2) / pick(cones.w)
    equalities = [form(program.equalities), (tight_l - pick(cones.l)) * ca.DM(weight)]
    square = (pick(moduli.p) ** 2 + pick(moduli.q) ** 2) / pick(moduli.w)
    equalities += [
        square - pick(moduli.square),
        ca.sqrt(square + moduli.smoothing) - pick(moduli.root),
    ]
    squares, radii = form(program.discs.real) ** 2 + form(program.discs.imag) ** 2, program.radii
    discs = (
        (squares - 1) / 2 if program.has_unit_discs else (squares / form(radii) - form(radii)) / 2
    )
    swing = np.full(len(theta), np.inf)
    if angles is not None:
        turn = ca.atan2(form(angles.across.imag), form(angles.across.real)) + angles.idle
        equalities.append((pick(n + angles.head) - pick(n + angles.tail) - turn) / weight)
        swing[angles.roots] = 0
    rows = [form(program.inequalities), discs, *equalities]
    sizes = [row.shape[0] for row in rows]

    curved = np.flatnonzero(program.quadratic)
    objective = ca.dot(ca.DM(program.linear), variables[:n])
    objective += ca.dot(ca.DM(program.quadratic[curved]), pick(curved) ** 2) if len(curved) else 0
    options = {
        "option_file_name": "",  # or it reads any ipopt.opt in the working folder
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-7,
        "constr_viol_tol": 1e-7,
        "bound_relax_factor": 1e-9,
        "max_iter": 500,
        "mu_strategy": "adaptive",
        "max_wall_time": float(np.clip(deadline - time.monotonic(), 0.01, 1e9)),
    }
    solver = ca.nlpsol(
        "opf",
        "ipopt",
        {"x": variables, "f": objective, "g": ca.densify(ca.vertcat(*rows))},
        {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "ipopt": options},
    )
    # CasADi turns Ctrl-C into a warning and a status. Only the main thread gets one.
    is_main = threading.current_thread() is threading.main_thread()
    with redirect_stderr(io.StringIO()) if is_main else nullcontext():
        found = solver(
            x0=np.r_[x, theta],
            lbx=np.r_[program.lower, theta - swing],
            ubx=np.r_[program.upper, theta + swing],
            lbg=np.r_[np.full(sum(sizes[:2]), -np.inf), np.zeros(sum(sizes[2:]))],
            ubg=0,
        )
    if solver.stats()["return_status"] == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt
    x, on_rows, bounds = (np.array(found[key]).ravel() for key in ("x", "lam_g", "lam_x"))
    on_inequalities, on_discs, on_equalities, on_cones, _ = np.split(on_rows, np.cumsum(sizes[:4]))
    iterate = Iterate(
        x[:n], on_equalities, on_inequalities, on_discs, on_cones * weight, bounds[:n]
    )
    return iterate, bool(solver.stats()["success"])
