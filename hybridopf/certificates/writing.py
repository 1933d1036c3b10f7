"""The certificate of a solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.certificates.arrays import evidence_json, point_json
from hybridopf.certificates.document import document_bytes
from hybridopf.certificates.fingerprint import fingerprint
from hybridopf.certificates.posing import Posing
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import accepted, relative_gap
from hybridopf.opf.model.build import build_model
from hybridopf.opf.solution import Solution
from hybridopf.output.assumed import assumed_table
from hybridopf.output.page import percent
from hybridopf.output.record import rows
from hybridopf.output.summary import objective_text

_HAIR = 1e-7  # of the bound, so that another machine's rounding still confirms it
_SAME_GAP = 1e-6  # the last digit that a page prints


def certificate_of(
    case: Grid, options: Mapping[str, Any], posed: Grid, solution: Solution
) -> tuple[bytes, list[str]]:
    """Of a valid point, with notes. The case is lowered, and has no option applied yet."""
    assert solution.point is not None and solution.audit is not None
    objective, proven, bound, proof = solution.audit.objective, None, None, None
    if solution.evidence is not None:
        model = build_model(solution.grid)
        proven, _ = accepted(solution.evidence.bound(model), objective, solution.bound_slack)
        if proven is not None and proven > -np.inf:
            bound = proven - _HAIR * max(abs(proven), model.program.unit)
            proof = evidence_json(solution.evidence, model)
    content = {
        "case": {"name": case.name, "fingerprint": fingerprint(case)},
        "claims": {"cost": solution.audit.cost, "objective": objective, "lower_bound": bound},
        "problem": Posing.of(case, posed, options).to_json(),
        "assumed": list(rows(assumed_table(solution.grid))),
        # A solver may leave the growth, which is fixed at 0, a rounding error away from that.
        "point": point_json(solution.point.updated(load_growth=np.zeros(1))),
        "proof": proof,
    }
    return document_bytes(content), _shortfall(solution, objective, proven)


def _shortfall(solution: Solution, objective: float, bound: float | None) -> list[str]:
    if bound is None or bound == -np.inf:
        return [
            "No single set of multipliers proves a bound, so the certificate claims only the point."
        ]
    if solution.gap is None or (gap := relative_gap(objective, bound)) <= solution.gap + _SAME_GAP:
        return []
    prover = "Branching" if solution.bound_by == "branching" else "The solve"
    return [
        f"{prover} proved more than a certificate can hold. The certificate claims a lower "
        f"bound of {objective_text(solution.grid, bound)}, which is a gap of {percent(gap)}."
    ]
