"""The record of a power flow."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from hybridopf.grid.dc_grids.lowering import place_fields
from hybridopf.grid.outages.states import Rules
from hybridopf.opf.gap import Status
from hybridopf.output.assumed import assumed_table
from hybridopf.output.record import Columns, Record, from_rows
from hybridopf.output.solution_record import POINT_TABLES, point_tables, settings_fields, violations
from hybridopf.studies.flow.contingencies import Contingency
from hybridopf.studies.flow.study import Flow

FLOW_TABLES = (*POINT_TABLES, "violations", "mismatches", "outages", "assumed")
_VIOLATION_COLUMNS = ("limit", "where", "bus", "row", "value", "bound", "unit")
_WORST_MISMATCHES = 10
_MINOR_MISMATCH = 0.01  # of the largest


def flow_record(flow: Flow, outages: Sequence[Contingency] | None, rules: Rules) -> Record:
    solution, base = flow.solution, flow.live.base_mva
    audit, grid = solution.audit, solution.grid
    head = {
        "case": grid.name,
        "status": solution.status,
        "valid": solution.status is Status.VALID,
        "cost": audit.cost if audit and grid.has_costs else None,
        "losses_mw": audit and audit.losses * base,
        "lost_load_mw": flow.lost_load_mw,
        "mismatch_mva": (audit.mismatch if audit else abs(flow.found.mismatch).max()) * base,
        "slack_buses": [
            place["bus"]
            for k in np.flatnonzero(flow.found.controls.is_slack).tolist()
            if "bus" in (place := place_fields(grid, grid.buses, k))
        ],
        "settings": settings_fields(grid) | vars(flow.options),
        "emergency_percent": None if outages is None else rules.emergency_percent,
    }
    tables = point_tables(solution) | {
        "violations": from_rows(_VIOLATION_COLUMNS, _violations(flow)),
        "mismatches": _mismatches(flow),
        "outages": outage_table(outages or ()),
        "assumed": assumed_table(grid),
    }
    return Record("flow", head, tables)


def outage_table(outages: Sequence[Contingency]) -> Columns:
    return from_rows([spec.name for spec in fields(Contingency)], map(vars, outages))


def _violations(flow: Flow) -> list[dict[str, Any]]:
    if flow.solution.audit is None:
        return []
    live, load = flow.live, abs(flow.live.buses.load) * flow.live.base_mva
    unserved = [
        {"limit": "unserved_load", "value": load[k], "bound": 0.0, "unit": "MVA"}
        | place_fields(live, live.buses, k)
        for k in np.flatnonzero(flow.is_dark & (load > 0)).tolist()
    ]
    return unserved + violations(flow.solution)


def _mismatches(flow: Flow) -> Columns:
    """Where the power does not balance at the nearest state that was found. Positive is lacking."""
    grid, lacking = flow.found.grid, flow.found.mismatch * flow.live.base_mva
    worst = np.argsort(-abs(lacking), kind="stable")[:_WORST_MISMATCHES]
    worst = worst[abs(lacking[worst]) >= _MINOR_MISMATCH * abs(lacking).max()]
    found = [
        place_fields(grid, grid.buses, k)
        | {"p_mw": lacking[k].real, "q_mvar": lacking[k].imag}
        | {"vm_pu": abs(flow.found.state.voltage[k])}
        for k in ([] if flow.found.has_converged else worst.tolist())
    ]
    return from_rows(("where", "bus", "p_mw", "q_mvar", "vm_pu"), found)
