"""Files ↔ `Grid`."""

from hybridopf.formats.reading import bundled_cases, grid_from_object, parse_case, read_case
from hybridopf.formats.writing import CASE_KINDS, case_bytes, case_kind, write_case

__all__ = [
    "CASE_KINDS",
    "bundled_cases",
    "case_bytes",
    "case_kind",
    "grid_from_object",
    "parse_case",
    "read_case",
    "write_case",
]
