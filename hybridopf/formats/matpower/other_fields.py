"""The fields of a MATPOWER struct beside its tables: refused, or kept for the writers."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import dc_fields_in
from hybridopf.formats.matpower.extension import PREFIX
from hybridopf.formats.matpower.matlab.literals import literal
from hybridopf.formats.matpower.matlab.values import is_cell

_REMOVE = "Remove them to solve the grid without."
_UNMODELLED = {
    "A l u": ("user constraints", _REMOVE),
    "N Cw H fparm z0 zl zu user_constraints userfcn": ("user costs or extensions", _REMOVE),
    "bus_dc branch_dc vsc": (
        "a DC grid in pandapower's internal tables",
        "Give the pandapower network itself.",
    ),
    "storage": ("storage units", "Describe them as generators."),
    "switch": ("switches", "Merge the buses that they join."),
    "svc tcsc ssc": ("FACTS devices", _REMOVE),
    "bus3p line3p xfmr3p load3p gen3p buslink": ("a three-phase network", _REMOVE),
    "branch_g branch_g_asym branch_b_asym branch_r_asym branch_x_asym": (
        "pandapower's additions to the branches",
        "Give the pandapower network itself.",
    ),
}
_READ = {"version", "baseMVA", *mp.TEXT_FIELDS, *mp.COST_FIELDS.values()}
_READ |= {field for field, _, _ in mp.LAYOUT.values()}
# What a solver adds to a case. It would be wrong for any other solution.
RESULTS = {"order", "om", "x", "mu", "f", "var", "nle", "nli", "nln", "lin", "qdc", "cost", "raw"}
RESULTS |= {"et", "success", "iterations", "internal"}
_PATH = re.compile(r"[A-Za-z]\w{0,62}(\.[A-Za-z]\w{0,62})*", re.ASCII)


def without_dcline_callbacks(mpc: mp.Struct) -> mp.Struct:
    """A case that was saved after `toggle_dcline`, without what only switches its DC lines on."""
    stages = mpc.get("userfcn")
    if not isinstance(stages, dict) or not isinstance(status := stages.get("status"), dict):
        return mpc
    # It adds one callback to every stage. A further one would make the stage a struct array.
    is_alone = all(isinstance(stage, dict) for stage in stages.values())
    if not is_alone or not np.array_equal(status.get("dcline", 0), [[1]]):
        return mpc
    return {name: value for name, value in mpc.items() if name != "userfcn"}


def refuse_unmodelled(mpc: mp.Struct, prefix: str = "mpc.") -> None:
    for fields, (what, remedy) in _UNMODELLED.items():
        used = [prefix + field for field in fields.split() if _is_used(mpc.get(field, ""))]
        if used:
            raise InputError(
                f"the case has {what} ({', '.join(used)}), which hybridopf does not model. {remedy}"
            )


def other_fields(mpc: mp.Struct, notes: list[str]) -> dict[str, str]:
    """The fields that play no part, as literals by their dotted path."""
    others = {k: v for k, v in mpc.items() if k not in _READ and not k.startswith(PREFIX)}
    # MATPOWER has no use for the areas either.
    named = [name[:63] for name, value in others.items() if name != "areas" and _is_used(value)]
    if named:
        listed = ", ".join(named[:12]) + (", ..." if len(named) > 12 else "")
        notes.append(f"These fields of the case play no part: {listed}.")
    kept = {name: value for name, value in others.items() if name not in RESULTS}
    return {path: literal(value) for path, value in _leaves(kept, "") if _PATH.fullmatch(path)}


def checked_literals(fields: dict[str, Any]) -> dict[str, str]:
    """Literals from a JSON case, evaluated and written afresh so that none can carry code."""
    from hybridopf.formats.matpower.matlab.evaluator import run

    script = "".join(f"mpc.{path} = {source};\n" for path, source in fields.items())
    try:
        mpc = run(script)[1].get("mpc")
    except InputError as error:
        raise InputError(f"in matpower_fields, {error}") from None
    kept = other_fields(mpc, []) if isinstance(mpc, dict) else {}
    if kept.keys() != fields.keys() or dc_fields_in(mpc or {}):
        raise InputError("matpower_fields may hold only unused fields, each as one literal.")
    refuse_unmodelled(mpc or {})
    return kept


def _is_used(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.size)
    return bool(value) if isinstance(value, str | dict) else True


def _leaves(struct: mp.Struct, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        elif _is_plain(value) or (is_cell(value) and all(map(_is_plain, value.flat))):
            yield prefix + name, value


def _is_plain(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and not is_cell(value))
