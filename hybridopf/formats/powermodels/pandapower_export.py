"""The PowerModels JSON that pandapower exports, whose values are not on the base that it states.

Its converter writes powers and costs in MW, and refers the series impedances and the charging to
1 MVA. It also divides the shunts and the branch conductances by the base, where 1 MVA would need
the former as they are and the latter multiplied.
"""

from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import Sheets


def is_pandapower_export(document: dict[str, Any]) -> bool:
    """PowerModels itself spells the key source_type, and has no solver options in its data."""
    return document["per_unit"] and document.keys() >= {"sourcetype", "pm_solver"}


def is_own_part(key: str, members: Any) -> bool:
    """The converter's own index of the units, which says nothing of the network."""
    return key == "user_defined_params" and list(members) == ["gen_and_controllable_sgen"]


def restore_base(case: Sheets, document: dict[str, Any]) -> None:
    """Put an export, which was read with its powers in MW, back on its network's base."""
    base = case.base_mva
    if base == 1:
        return
    # Early releases, which lack these options, left the impedances on the stated base.
    if not document.keys() >= {"ac", "silence"}:
        raise InputError(
            "this looks like an export of an early pandapower, which does not tell whether its "
            f"impedances are on baseMVA = {base:g} or on 1 MVA. Give the network itself, saved "
            "with to_json."
        )
    buses, ac = case.tables["buses"], case.tables["ac_branches"]
    for key in ("shunt_mw", "shunt_mvar"):
        buses[key] = buses[key] * base
    for key in ("r_pu", "x_pu", "g_from_pu", "g_to_pu"):
        ac[key] = ac[key] * base
    for key in ("b_from_pu", "b_to_pu"):
        ac[key] = ac[key] / base
    case.notes.append(
        f"This is pandapower's export, whose values are on 1 MVA although baseMVA is {base:g}. "
        "It is read as the network that was exported."
    )
