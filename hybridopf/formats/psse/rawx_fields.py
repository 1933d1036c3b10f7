"""The names of RAWX's fields: those that are used, those that play no part, and other spellings."""

import re

from hybridopf.formats.psse.layout import record_lines
from hybridopf.formats.psse.records import NEWEST, OLDEST

# What RAW states in other ways than by a field's place.
_ALSO_USED = {
    "general": "thrshz",
    "impcor": "itable tap refact imfact",
    "gne": "stat",
    **dict.fromkeys(("ntermdcconv", "ntermdcbus", "ntermdclink"), "name"),
}
# Patterns for the fields that play no part, in any table and in one.
_COMMON = r"name|area|zone|owner|[of][1-4]|n?met|nreg[12]?|rmpct[12]?|(wdg[123])?rate([2-9]|1[012])"
_UNUSED = {
    "caseid": "basfrq title[12]",
    "bus": "evhi evlo",
    "load": "scale intrpt loadtype",
    "fixshunt": "shntid",
    "generator": "z[rx] [rx]t gtap baslod droopname",
    "swdratset": "desc",
    "acline": "len",
    "sysswd": "nstat stype",
    "transformer": "vecgrp (cont|node|rm[ai]|vm[ai]|ntp|c[rx]|cnxa)[123]",
    "area": "iarea isw ptol arname",
    "twotermdc": "vcmod delti dcvmin cccitmx cccacc (anmx|tm[xn]|stp|i[cftd]|nd|xcap)[ri]",
    "vscdc": "(pwf|vsreg|remot)[12]",
    "impcor": "",
    "ntermdc": "vcmod",
    "ntermdcconv": "angmx tpm[xn] tstp dcpf marg cnvcod",
    "ntermdcbus": "dcname rgrnd",
    "ntermdclink": "dcckt ldc",
    "facts": "[pq]des trmx vtm[nx] vsmx imx linx set[12] vsref fcreg remot mname",
    "swshunt": "shntid modsw adjm vswhi vswlo swre[gm] [snb][1-8]",
}
# Some programs write the names that the manual gives to the fields of RAW.
_SPELLINGS = {
    **{end: f"{end}bus" for end in "ijk"},
    **{part: f"{part}pu" for part in "rxb"},
    **{f"{name}{k}": f"wdg{k}rate1" for name in ("rata", "rate1_") for k in "123"},
    **dict.fromkeys(("status", "st"), "stat"),
    "ratea": "rate1",
    "n": "nbrdg",
    "id": "loadid machid",
}


def used_fields(table: str) -> set[str]:
    lines = (line for version in range(OLDEST, NEWEST + 1) for line in record_lines(table, version))
    return {*" ".join(lines).split(), *_ALSO_USED.get(table, "").split()} - {"_"}


def our_name(field: str, used: set[str]) -> str:
    name = field.strip().lower().replace("-", "_")
    return next((each for each in (name, *_SPELLINGS.get(name, "").split()) if each in used), name)


def plays_no_part(table: str, name: str) -> bool:
    """A table without a pattern holds settings, or is refused or passed over as a whole."""
    if table not in _UNUSED:
        return True
    return bool(re.fullmatch("|".join([_COMMON, *_UNUSED[table].split()]), name))
