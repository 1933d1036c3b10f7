"""Which columns of `gen` and `branch` count, by the version of the case and their number."""

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.matpower import layout as mp
from hybridopf.formats.matpower.dc_tables import ALL_DC_FIELDS, Headings
from hybridopf.formats.matpower.extension import PREFIX
from hybridopf.formats.sheets.columns import Sheet, shown

# Only programs that know nothing but version 2 read these.
_LATER_FIELDS = {*ALL_DC_FIELDS, "pst", "sssc", "storage", "switch", "ne_branch"}
_LATER_FIELDS |= {"busdc_ne", "branchdc_ne", "convdc_ne", f"{PREFIX}version"}
# The widths of gen and branch in version 1, once a solver has added its results.
_AFTER_OPF, _BRANCH_AFTER_POWER_FLOW = (14, 17), 15
_WIDTH_WITH_RESULTS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
_GEN_KEYS = mp.LAYOUT["generators"][2].split()
_CAPABILITY = slice(10, 16)


def settle_columns(raw: dict[str, Sheet], mpc: mp.Struct, headings: Headings) -> list[str]:
    """Clear the columns that do not count, and return a note for each that held something."""
    units, ac, notes = raw["generators"], raw["ac_branches"], []
    gen_width, branch_width = (mp.numbers(mpc, field).shape[1] for field in ("gen", "branch"))
    has_capability = any(units[key].any() for key in _GEN_KEYS[_CAPABILITY])
    if _is_version_1(mpc, headings):
        # Results stand where the capability lines and angle limits came later.
        has_angles = (abs(np.r_[ac["ANGMIN"], ac["ANGMAX"]]) % mp.FREE_ANGLE).any()
        is_after_opf = (gen_width, branch_width) == _AFTER_OPF
        has_flows = branch_width == _BRANCH_AFTER_POWER_FLOW or is_after_opf
        lost = ["angle limits"] if has_angles and not has_flows else []
        lost += ["capability lines"] if has_capability and gen_width >= _CAPABILITY.stop else []
        if lost:
            notes.append(
                f"As in MATPOWER, the {' and '.join(lost)} play no part in a version 1 case. "
                "To apply them, add mpc.version = '2'."
            )
        _clear(units, _GEN_KEYS[_CAPABILITY.start :])
        ac["ANGMIN"][:], ac["ANGMAX"][:] = -mp.FREE_ANGLE, mp.FREE_ANGLE
    else:
        # The zeros that pad a short row must not become limits.
        if has_capability and gen_width < _CAPABILITY.stop:
            notes.append("The capability lines play no part, because mpc.gen ends before QC2MAX.")
            _clear(units, _GEN_KEYS[_CAPABILITY])
        if branch_width == 12:
            ac["ANGMAX"][ac["ANGMIN"] != 0] = mp.FREE_ANGLE
    for field, width in _WIDTH_WITH_RESULTS.items():
        if np.nan_to_num(mp.numbers(mpc, field)[:, width:]).any():
            notes.append(
                f"The columns of mpc.{field} beyond MATPOWER's {width} play no part, whatever "
                "another program keeps in them."
            )
    return notes


def _clear(sheet: Sheet, keys: list[str]) -> None:
    for key in keys:
        sheet[key][:] = 0


def _is_version_1(mpc: mp.Struct, headings: Headings) -> bool:
    if "version" not in mpc:
        is_later = bool(headings) or not _LATER_FIELDS.isdisjoint(mpc)
        return not is_later and mp.numbers(mpc, "gen").shape[1] < 21  # MATPOWER's own guess
    version = mpc["version"]
    if isinstance(version, np.ndarray) and version.size == 1 and version.dtype == float:
        version = f"{version.item():g}"
    if not isinstance(version, str) or version not in ("1", "2"):
        raise InputError(f"mpc.version is {shown(version)}. Only versions '1' and '2' are read.")
    return version == "1"
