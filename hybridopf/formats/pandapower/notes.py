"""Notes on what a pandapower network states in vain, or what pandapower would treat otherwise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.formats.pandapower.elements import COST_COLUMNS, first_few, flags, numbers
from hybridopf.formats.sheets.columns import Sheets, places, shown, size_of

_ALWAYS_PRICED = ("ext_grid", "gen", "dcline")
_PRICED_IF_CONTROLLABLE = ("sgen", "load", "storage")


def ignored_options(members: Mapping[str, Any]) -> list[str]:
    options = members.get("user_pf_options")
    if not isinstance(options, Mapping) or not options:
        return []
    return [
        f"user_pf_options is ignored, as in pandapower's OPF: {first_few([*map(shown, options)])}. "
        "The results may differ from those of runpp."
    ]


def ignored_costs(net: Any) -> list[str]:
    """One note for each reason why a cost counts for nothing."""
    ignored: dict[str, list[str]] = {}
    for costs in (net.poly_cost, net.pwl_cost):
        for kind, rows in costs.groupby(costs.et.astype(str), sort=False):
            for reason, chosen in _unused_costs(net, kind, rows).items():
                label = kind if kind in net else shown(kind)
                ignored.setdefault(reason, []).extend(
                    f"{label} {shown(element).removesuffix('.0')}"
                    for element in rows.element[chosen].tolist()
                )
    return [
        f"The cost of {first_few([*dict.fromkeys(named)])} is ignored{reason}."
        for reason, named in ignored.items()
        if named
    ]


def _unused_costs(net: Any, kind: str, rows: Any) -> dict[str, Any]:
    if kind not in (*_ALWAYS_PRICED, *_PRICED_IF_CONTROLLABLE):
        return {": no element of that type can have one": np.ones(len(rows), bool)}
    frame = net[kind]
    unused = {": the network has no such element": ~rows.element.isin(frame.index)}
    if kind in _PRICED_IF_CONTROLLABLE:
        is_fixed = ~flags(frame, "controllable", False) & flags(frame, "in_service", True)
        at_fixed = rows.element.isin(frame.index[is_fixed])
        unused[", as in pandapower, because it is not controllable"] = at_fixed
    if "points" in rows:
        unused[": its power_type is neither 'p' nor 'q'"] = ~rows.power_type.isin(["p", "q"])
        prices_q = rows.power_type == "q"
    else:
        prices_q = np.any([numbers(rows, column, 0) for column in COST_COLUMNS["q"]], axis=0)
    if kind == "dcline":
        unused[" for reactive power: a DC line is priced by its active power alone"] = prices_q
    return unused


def unsupplied_loads(case: Sheets, converter_slacks: Floats) -> list[str]:
    """pandapower drops what no slack reaches. Here no load vanishes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    buses, ac, dc = (case.tables[table] for table in ("buses", "ac_branches", "dc_branches"))
    live, size = buses["in_service"], size_of(buses)
    start, end = (places(buses["bus"], np.r_[ac[key], dc[key]]) for key in ("from", "to"))
    joins = np.r_[ac["in_service"], dc["in_service"]] & live[start] & live[end]
    graph = coo_array((np.ones(joins.sum()), (start[joins], end[joins])), shape=(size, size))
    part = connected_components(graph, directed=False)[1]
    fed = part[(buses["reference"] | np.isin(buses["bus"], converter_slacks)) & live]
    is_loaded = (buses["load_mw"] > 0) | ((buses["load_mw"] == 0) & (buses["load_mvar"] != 0))
    dropped = buses["bus"][live & is_loaded & ~np.isin(part, fed)]
    if not len(fed) or not len(dropped):
        return []
    return [
        f"No slack reaches the load at {first_few([f'bus {bus:.0f}' for bus in dropped])}. "
        "pandapower would drop it; to do so here, take its buses out of service."
    ]
