"""The audit's arithmetic for a batch of screened outages, with its limits and tolerances."""

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.admittance import terminal_currents
from hybridopf.grid.limits import FLOW_LIMITS, Limit
from hybridopf.opf.points.audit import Audit
from hybridopf.studies.flow.power_flow import PowerFlow
from hybridopf.studies.flow.screening import Screened


def against_limits(
    flow: PowerFlow, before: Audit, found: Screened, branches: Ints
) -> tuple[Floats, Ints, Ints]:
    """For each outage: each branch's use of its limit, the broken limits, and the new ones."""
    live, margins = flow.grid, before.margins
    ac, units, vm = live.ac, live.generators, abs(found.voltage)
    v_from, v_to = found.voltage[:, ac.from_bus], found.voltage[:, ac.to_bus]
    vm_from, vm_to = vm[:, ac.from_bus], vm[:, ac.to_bus]
    i_from, i_to = map(abs, terminal_currents(ac, found.voltage))
    by_current, v_max = limits.is_rated_by_current(live), live.buses.v_max
    p, q = flow.outputs(found.needed, found.added)
    q, converter_q = q[:, : len(units)], q[:, len(units) :]
    values = {
        "v": vm,
        "converter": converter_q,
        "p": p,
        "q": q,
        "rating": np.maximum(
            i_from * np.where(by_current, v_max[ac.from_bus], vm_from),
            i_to * np.where(by_current, v_max[ac.to_bus], vm_to),
        ),
        "current_from": i_from,
        "current_to": i_to,
        "drop": vm_to / vm_from - 1,
        "angle": np.angle(v_from.conj() * v_to * ac.ratio) + ac.idle_angle,
        "dc": flow.transfers.sent,
    }
    # A capability line's limit moves with P, so the value moves the other way.
    moved, (_, low, high) = p - margins[Limit.P_MAX].value, limits.capability_lines(units)
    values |= {"capability_min": q - low.slope * moved, "capability_max": q - high.slope * moved}

    is_on = {
        "buses": found.is_lit,
        "generators": found.is_lit[:, units.bus],
        "dc": np.ones((len(vm), 1), bool),
    }
    is_on["ac"] = found.is_lit[:, ac.from_bus] & found.is_lit[:, ac.to_bus]
    is_on["ac"][np.arange(len(branches)), branches] = False
    broken, new = np.zeros((2, len(branches)), int)
    use = np.full(i_from.shape, np.nan)
    for limit, margin in margins.items():
        if not np.isfinite(margin.limit).any():
            continue
        value = values[limit if limit in values else limit.quantity]
        excess = margin.limit - value if limit.is_lower else value - margin.limit
        is_broken = (excess > margin.tolerance) & is_on[limit.table]
        broken, new = broken + is_broken.sum(axis=1), new + (is_broken & ~margin.broken).sum(axis=1)
        if limit in FLOW_LIMITS:
            use = np.fmax(use, value / np.where(np.isfinite(margin.limit), margin.limit, np.nan))
    return np.where(is_on["ac"], use, np.nan), broken, new
