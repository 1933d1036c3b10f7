"""The JSON of PowerModels.jl."""

import re
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats, Texts
from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import ALL_DC_FIELDS
from hybridopf.formats.matpower.reader import costs_from_table, read_branches, read_buses
from hybridopf.formats.matpower.unmodelled import (
    Unread,
    listed,
    notes_on,
    refuse_unmodelled,
    status_column,
)
from hybridopf.formats.powermodels.dc_grid import read_dc_grid
from hybridopf.formats.powermodels.pandapower_export import (
    is_own_part,
    is_pandapower_export,
    restore_base,
)
from hybridopf.formats.sheets.checks import LEAST_BASE_MVA, MOST_BASE_MVA
from hybridopf.formats.sheets.column_names import powermodels
from hybridopf.formats.sheets.columns import (
    INF,
    NAN,
    Sheet,
    Sheets,
    check_cost_size,
    differs,
    places,
    shown,
)
from hybridopf.formats.sheets.per_unit import rescaled

_KINDS = ("bus", "load", "shunt", "gen", "branch", "dcline")
# Keys that need no note: labels, results, and what no OPF of one hour uses.
_IDLE_KEYS = re.compile(
    r"index|source_id|name|ncost|(?:mu|lam|mp|ramp)_\w+|apf|qc[12]m(?:in|ax)|[pq][ft]|c_rating_[bc]"
)


class _Components:
    """The components of one kind in the order of their ids, read a key at a time."""

    def __init__(self, document: dict[str, Any], kind: str, mw: float, degree: float) -> None:
        members = document.get(kind) or {}
        if not isinstance(members, dict) or any(type(m) is not dict for m in members.values()):
            raise InputError(f"{kind} must be an object of components by id. Correct it.")
        self.kind, self.ids = kind, sorted(members, key=lambda name: (len(name), name))
        self.members = [members[name] for name in self.ids]
        self.mw, self.degree = mw, degree  # the file's units of power and angle
        self.read: set[str] = set()

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.kind} {shown(self.ids[row])}: {cause}")

    def number(self, key: str, default: float | None = None) -> Floats:
        self.read.add(key)
        values = [default if m.get(key) is None else m[key] for m in self.members]
        for row, value in enumerate(values):
            if type(value) not in (int, float, bool) or value != value:
                state = "missing" if value is None else f"{shown(value)}, not a number"
                raise self.fault(row, f"{key} is {state}. Give a number.")
        return np.array(values, float)

    def power(self, key: str, default: float | None = None) -> Floats:
        return self.number(key, default) * self.mw

    def text(self, key: str) -> Texts:
        return np.array([str(member.get(key) or "") for member in self.members], object)

    def unread(self) -> list[str]:
        """The keys that hold something and were never asked for."""
        used = dict.fromkeys(key for member in self.members for key in member if member[key])
        keys = (key for key in used if key not in self.read and not _IDLE_KEYS.fullmatch(key))
        return [f"{self.kind}.{key}" for key in keys]

    def costs(self, live: Bools, notes: list[str]) -> Sheet:
        self.read.add("cost")
        curves = [member.get("cost") or [] for member in self.members]
        for row, curve in enumerate(curves):
            if type(curve) is not list or any(type(entry) not in (int, float) for entry in curve):
                raise self.fault(row, f"cost is {shown(curve)}. Give a list of numbers.")
        lengths = np.array([len(curve) for curve in curves], int)
        check_cost_size(len(curves), lengths.max(initial=0))
        table = np.zeros((len(curves), mp.COST + lengths.max(initial=0)))
        table[:, mp.MODEL] = self.number("model", mp.POLYNOMIAL)
        table[:, mp.NCOST] = lengths / np.where(table[:, mp.MODEL] == mp.PIECEWISE, 2, 1)
        if (halves := table[:, mp.NCOST] % 1 > 0).any():
            cause = "cost has an odd count of numbers. Give a power and a cost for each point."
            raise self.fault(int(np.argmax(halves)), cause)
        counts = table[:, mp.NCOST].tolist()
        miscounted = [
            k for k in np.flatnonzero(live) if self.members[k].get("ncost") not in (None, counts[k])
        ]
        if miscounted:
            notes.append(
                f"ncost does not match cost in {self.kind} {shown(self.ids[miscounted[0]])}. "
                "It plays no part: every number in cost counts."
            )
        for row, curve in enumerate(curves):
            table[row, mp.COST : mp.COST + len(curve)] = curve
        costs = costs_from_table(table, f"{self.kind} cost", live, notes)
        return {
            "cost": rescaled(costs, 1 / self.mw),
            "startup_cost": self.number("startup", 0),
            "shutdown_cost": self.number("shutdown", 0),
        }


def sheets_from_powermodels(document: dict[str, Any], name: str) -> Sheets:
    if document.get("multinetwork") or "nw" in document or "conductors" in document:
        raise InputError("multi-network and multi-conductor data are not modelled. Give one grid.")
    base: Any = document.get("baseMVA")
    if type(base) not in (int, float) or not LEAST_BASE_MVA <= base <= MOST_BASE_MVA:
        raise InputError(f"baseMVA is {shown(base)}. Give a value such as 100.")
    if type(document.get("per_unit")) is not bool:
        raise InputError("per_unit must say whether the values are per unit. Give true or false.")
    is_export = is_pandapower_export(document)
    mw = base if document["per_unit"] and not is_export else 1.0
    degree = 180 / np.pi if document["per_unit"] else 1.0
    case = Sheets(str(document.get("name") or name), base, {}, naming=powermodels(mw, degree))
    read_dc_grid(case, document)
    read = _KINDS if case.dc_grid is None else (*_KINDS, *ALL_DC_FIELDS)
    others = {
        kind: _unread(members)
        for kind, members in document.items()
        if kind not in (*read, "areas") and isinstance(members, dict | list) and members
    }
    refuse_unmodelled(others, prefix="")
    if is_export:
        others = {kind: others[kind] for kind in others if not is_own_part(kind, document[kind])}
    case.notes += notes_on(others, prefix="")
    components = [_Components(document, kind, mw, degree) for kind in _KINDS]
    bus, load, shunt, gen, branch, dcline = components
    if (is_flexible := (load.number("flex", 0) != 0) & (load.number("status", 1) != 0)).any():
        cause = "it is a flexible load, which hybridopf does not model. Set flex to 0 to fix it."
        raise load.fault(int(np.argmax(is_flexible)), cause)
    case.tables = {
        "buses": _buses(bus, load, shunt),
        "generators": _generators(gen, case.notes),
        "ac_branches": _branches(branch, case.base_mva),
        "dc_branches": _links(dcline, case.notes),
    }
    if unread := [key for each in components for key in each.unread()]:
        case.notes.append(f"These keys of the components play no part: {listed(unread)}.")
    if is_export:
        restore_base(case, document)
    return case


def _unread(members: dict[str, Any] | list[Any]) -> Unread:
    rows = list(members.values()) if isinstance(members, dict) else members
    if not all(isinstance(row, dict) for row in rows):
        return Unread()
    is_off = all(row.get(status_column(row), 1) == 0 for row in rows)
    return Unread({key for row in rows for key in row}, is_off)


def _buses(bus: _Components, load: _Components, shunt: _Components) -> Sheet:
    bus.read.add("bus_i")
    has_numbers = all("bus_i" in member for member in bus.members)
    sheet: Sheet = {
        "bus": bus.number("bus_i" if has_numbers else "index"),
        "name": bus.text("name"),
        "TYPE": bus.number("bus_type"),
        "v_min_pu": bus.number("vmin"),
        "v_max_pu": bus.number("vmax"),
        "base_kv": bus.number("base_kv", 0),
        "vm_pu": bus.number("vm", 1),
        "va_deg": bus.number("va", 0) * bus.degree,
        "area": bus.number("area", 1),
        "zone": bus.number("zone", 1),
    }
    read_buses(sheet, "bus_type")
    for attached, keys in ((load, ("pd", "qd")), (shunt, ("gs", "bs"))):
        numbers = attached.number(f"{attached.kind}_bus")
        place, is_on = places(sheet["bus"], numbers), attached.number("status", 1) != 0
        if (place < 0).any():
            row = int(np.argmin(place))
            raise attached.fault(row, f"there is no bus {numbers[row]:g}. Correct the number.")
        for key, unit in zip(keys, ("mw", "mvar"), strict=True):
            total = np.bincount(place[is_on], attached.power(key)[is_on], len(bus.ids))
            sheet[f"{attached.kind}_{unit}"] = total
    return sheet


def _generators(gen: _Components, notes: list[str]) -> Sheet:
    is_on = gen.number("gen_status", 1) > 0
    if np.any([gen.number("pc1", 0), gen.number("pc2", 0)]):
        notes.append("Capability lines (pc1, pc2) play no part, as in PowerModels.")
    return {
        "bus": gen.number("gen_bus"),
        "name": gen.text("name"),
        "in_service": is_on,
        "p_min_mw": gen.power("pmin", -INF),
        "p_max_mw": gen.power("pmax", INF),
        "q_min_mvar": gen.power("qmin", -INF),
        "q_max_mvar": gen.power("qmax", INF),
        "p_mw": gen.power("pg", 0),
        "q_mvar": gen.power("qg", 0),
        "v_set_pu": gen.number("vg", 1),
        "machine_base_mva": gen.number("mbase", 100),
        **gen.costs(is_on, notes),
    }


def _branches(branch: _Components, base_mva: float) -> Sheet:
    current = branch.power("c_rating_a", INF) / base_mva
    sheet = {
        "from": branch.number("f_bus"),
        "to": branch.number("t_bus"),
        "name": branch.text("name"),
        "r_pu": branch.number("br_r"),
        "x_pu": branch.number("br_x"),
        "shift_deg": branch.number("shift", 0) * branch.degree,
        "rating_b_mva": branch.power("rate_b", 0),
        "rating_c_mva": branch.power("rate_c", 0),
        "current_max_from_pu": np.where(current == 0, INF, current),
        "current_max_to_pu": np.where(current == 0, INF, current),
        "STATUS": branch.number("br_status", 1),
        "BR_B": NAN,
        "RATE_A": branch.power("rate_a", 0),
        "TAP": branch.number("tap", 1),
        "ANGMIN": branch.number("angmin", -INF) * branch.degree,
        "ANGMAX": branch.number("angmax", INF) * branch.degree,
    }
    read_branches(sheet)
    return sheet | {
        "tap_written_as_one": (sheet["TAP"] == 1) & (branch.number("transformer", 0) != 0),
        "g_from_pu": branch.number("g_fr", 0),
        "b_from_pu": branch.number("b_fr"),
        "g_to_pu": branch.number("g_to", 0),
        "b_to_pu": branch.number("b_to"),
    }


def _links(line: _Components, notes: list[str]) -> Sheet:
    """PowerModels counts every power as drawn from its AC bus, and limits both ends."""
    is_on = line.number("br_status", 1) > 0
    static, factor = line.power("loss0", 0), line.number("loss1", 0)
    least_from, most_from = line.power("pminf", -INF), line.power("pmaxf", INF)
    least_to, most_to = line.power("pmint", -INF), line.power("pmaxt", INF)
    least = np.maximum(least_from, (static - most_to) / (1 - factor))
    most = np.minimum(most_from, (static - least_to) / (1 - factor))
    least = np.where(differs(least, most), least, most)  # rounding must not empty a fixed flow
    sheet = {
        "from": line.number("f_bus"),
        "to": line.number("t_bus"),
        "name": line.text("name"),
        "in_service": is_on,
        "loss_percent": 100 * factor,
        "static_loss_mw": static,
        # A reverse flow is measured where it is sent, at the to end.
        "p_min_mw": np.where(least < -1e-9, least * (1 - factor) - static, least.clip(0)),
        "p_max_mw": np.where(most < -1e-9, most * (1 - factor) - static, most.clip(0)),
        "p_mw": line.power("pf", 0),
        **line.costs(is_on, notes),
    }
    for end, letter in (("from", "f"), ("to", "t")):
        sheet[f"q_min_{end}_mvar"] = -line.power(f"qmax{letter}", INF)
        sheet[f"q_max_{end}_mvar"] = -line.power(f"qmin{letter}", -INF)
        sheet[f"q_{end}_mvar"] = -line.power(f"q{letter}", 0)
        sheet[f"v_set_{end}_pu"] = line.number(f"v{letter}", 0)
    return sheet
