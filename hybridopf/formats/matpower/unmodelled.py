"""The tables that MATPOWER's relatives add and that have no model here, in any container."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from hybridopf.errors import InputError


class Unread(NamedTuple):
    """What can be told of a table without knowing its kind."""

    columns: Collection[str] = ()  # where the file names them
    is_off: bool = False  # in every row


_REMOVE = "Remove them to solve the grid without."
_REFUSED = {
    "A l u": ("user constraints", _REMOVE),
    "N Cw H fparm z0 zl zu user_constraints userfcn": ("user costs or extensions", _REMOVE),
    "bus_dc branch_dc vsc source_dc": (
        "a DC grid in pandapower's internal tables",
        "Give the pandapower network itself.",
    ),
    "storage": ("storage units", "Describe them as generators."),
    "switch": ("switches", "Merge the buses that they join."),
    "pst": ("phase shifters", "Describe them as branches with a fixed shift."),
    "sssc": ("series compensators", "Describe them as branches with a fixed reactance."),
    "pfc": ("DC power flow controllers", "Describe them as DC lines."),
    "svc tcsc ssc statcom upfc": ("FACTS devices", _REMOVE),
    "im": ("induction machines", "Describe them as loads."),
    "load_flex": ("flexible loads", "Describe them as generators with a negative PMIN."),
    "ndgen": ("non-dispatchable generators", "Describe them as generators."),
    "bus3p line3p xfmr3p load3p gen3p shunt3p buslink": ("a three-phase network", _REMOVE),
    "branch_g branch_g_asym branch_b_asym branch_r_asym branch_x_asym": (
        "pandapower's additions to the branches",
        "Give the pandapower network itself.",
    ),
}
# An ordinary OPF of the program that defines them leaves these out too.
_OPTIONAL = {
    "if": "The interface flow limits in {} are not applied, as in MATPOWER without toggle_iflims.",
    "reserves": "The reserves in {} are not held, as in MATPOWER without toggle_reserves.",
    "softlims": "Every limit is hard in spite of {}, as in MATPOWER without toggle_softlims.",
}
_CANDIDATES = re.compile(r"ne_\w+|\w+_ne")
# PowerModels adds the columns of such a table to the rows of the one that it is named after.
_MORE_COLUMNS = re.compile(r"(?:bus|gen|branch|dcline|load|shunt|busdc|branchdc|convdc)_")
_BUS = re.compile(r"(?:\w+_)?[ft]?bus(?:ac|dc)?(?:_i)?", re.IGNORECASE)
_STATUS = re.compile(r"(?:\w+_)?status", re.IGNORECASE)
_ELECTRICAL = re.compile(r"(?:\w+_)?(?:r|x|[gb]s|rate_?a|[pq](?:d|g|min|max))", re.IGNORECASE)
_MOST_LISTED = 12


def status_column(columns: Collection[str]) -> str | None:
    """The column that switches a row off, if just one may."""
    found = [name for name in columns if _STATUS.fullmatch(name)]
    return found[0] if len(found) == 1 else None


def refuse_unmodelled(tables: Mapping[str, Unread], prefix: str) -> None:
    """Refuse what would change the network, its limits or its costs."""
    live = {name: table for name, table in tables.items() if not table.is_off}
    unknown = [name for name, table in live.items() if _holds_elements(name, table.columns)]
    kinds = [(names.split(), *words) for names, words in _REFUSED.items()]
    for names, what, remedy in [*kinds, (unknown, "elements of an unknown kind", _REMOVE)]:
        if used := [prefix + name for name in names if name in live]:
            raise InputError(
                f"the case has {what} ({listed(used)}), which hybridopf does not model. {remedy}"
            )


def notes_on(tables: Collection[str], prefix: str) -> list[str]:
    """Name the tables that were not refused."""
    notes = [note.format(prefix + name) for name, note in _OPTIONAL.items() if name in tables]
    if candidates := [prefix + name for name in tables if _CANDIDATES.fullmatch(name)]:
        notes.append(f"The candidates for expansion in {listed(candidates)} are not built.")
    if rest := [name for name in tables if not (name in _OPTIONAL or _CANDIDATES.fullmatch(name))]:
        notes.append(f"These fields of the case play no part: {listed(rest)}.")
    return notes


def listed(names: Sequence[str]) -> str:
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return ", ".join(name[:80] for name in names[:_MOST_LISTED]) + more


def _holds_elements(name: str, columns: Collection[str]) -> bool:
    """Rows that stand at a bus, and have a status, an impedance, a rating or a power."""
    if _CANDIDATES.fullmatch(name) or _MORE_COLUMNS.match(name):
        return False
    is_active = any(_STATUS.fullmatch(key) or _ELECTRICAL.fullmatch(key) for key in columns)
    has_place = {"x", "y"} <= {key.lower() for key in columns}  # so x is no reactance
    return is_active and not has_place and any(map(_BUS.fullmatch, columns))
