"""Rows that every real point satisfies, and that the plain relaxation does not know of."""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program


def with_cuts(model: Model, lower: Floats, upper: Floats) -> Program:
    """The model's program inside a box, with the cuts that the box allows. Its rows come first."""
    program = model.program
    rows = program.inequalities
    if len(implied := model.implied_rows):
        is_kept = np.ones(len(rows))
        is_kept[implied] = 0
        rows = rows * is_kept + _rated_currents(model, lower, upper).sum_into(implied, len(rows))
    rows = Affine.stack([rows, *_envelopes(program, lower, upper)])
    return replace(program, lower=lower, upper=upper, inequalities=rows)


def _rated_currents(model: Model, lower: Floats, upper: Floats) -> Affine:
    """|I|² ≤ S̄²/w, with the secant of 1/w. The plain limit S̄²/w̲ is right at w̲ alone."""
    ac, flows, cuts = model.grid.ac, model.flows, []
    for bus, current in ((ac.from_bus, flows.current_from), (ac.to_bus, flows.current_to)):
        rated = np.isfinite(ac.rating) & (model.grid.buses.v_min[bus] > 0)
        w = model.variables.w[bus[rated]]
        # |I|²·w̲/S̄² ≤ (w̲ + w̄ − w) / w̄
        secant = (lower[w] + upper[w] - Affine.of(w)) * (1 / upper[w])
        cuts.append(current[rated] * (lower[w] / ac.rating[rated] ** 2) - secant)
    return Affine.stack(cuts)


def _envelopes(program: Program, lower: Floats, upper: Floats) -> list[Affine]:
    """The linear upper envelope of w·l = P² + Q², for each corridor that the box encloses."""
    cones = program.cones
    chosen = np.isfinite(upper - lower)[[cones.p, cones.q]].all(axis=0) & (lower[cones.w] > 0)
    w, p, q, l = (v[chosen] for v in (cones.w, cones.p, cones.q, cones.l))
    # P² ≤ (P̲ + P̄)·P − P̲·P̄, and the same for Q
    squares = sum((lower[v] + upper[v]) * Affine.of(v) - lower[v] * upper[v] for v in (p, q))
    least = sum(np.clip(0, lower[v], upper[v]) ** 2 for v in (p, q)) / upper[w]
    most = sum(np.maximum(lower[v] ** 2, upper[v] ** 2) for v in (p, q)) / lower[w]
    # w·l ≥ w̲·l + l̲·w − w̲·l̲, and the same with both upper bounds
    return [
        (at_w * Affine.of(l) + at_l * Affine.of(w) - at_w * at_l - squares) * (1 / (1 + most))
        for at_w, at_l in ((lower[w], least), (upper[w], most))
    ]
