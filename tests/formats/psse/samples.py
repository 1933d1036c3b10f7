"""RAW files: public ones from their packages, and small ones written here."""

import importlib.util
import json
from pathlib import Path

import numpy as np

from hybridopf.formats import parse_case
from hybridopf.formats.psse.layout import section_order
from hybridopf.opf.model.build import point_of
from hybridopf.opf.points.audit import audit


def public_files(package):
    """Found without importing the package."""
    folder = Path(importlib.util.find_spec(package).origin).parent
    return {path.stem: path for path in sorted(folder.rglob("*.raw"))}


ANDES, MATPOWER = public_files("andes"), public_files("matpower")
BUSES = ["1,'NORTH',230,3,1,1,1,1,0,1,1", "2,'SOUTH',230,1,1,1,1,0.98,-2,1.1,0.9"]
PLAIN = {
    "bus": BUSES,
    "load": ["2,'1',1,1,1,80,30"],
    "generator": ["1,'G1',80,30,900,-900,1,0,100,0,1,0,0,1,1,100,900,0"],
    "acline": ["1,2,'A',0.01,0.05,0.02,200"],
}


def raw_text(version=33, head="0, 0", **sections):
    lines = [f"0, 100, {version}, {head}, 50 / a test", "", "a title's second line / 1 = 2"]
    for name in section_order(version):
        lines += [*(PLAIN | sections).get(name, []), "0"]
    return "\n".join([*lines, "Q", ""])


def raw_grid(*arguments, **sections):
    return parse_case(raw_text(*arguments, **sections).encode(), "test.raw")


def rawx_bytes(**tables):
    """The plain case as RAWX. A table is its fields' names, and then its records."""
    plain = {
        "caseid": ["ic sbase rev", [0, 100, 35]],
        "bus": ["ibus baskv ide nvhi nvlo", [1, 230, 3, 1, 1], [2, 230, 1, 1.1, 0.9]],
        "load": ["ibus pl ql", [2, 80, 30]],
        "generator": ["ibus pb", [1, 0]],
        "acline": ["ibus jbus rpu xpu", [1, 2, 0.01, 0.05]],
    }
    network = {
        name: {"fields": fields.split(), "data": rows}
        for name, (fields, *rows) in (plain | tables).items()
    }
    return json.dumps({"network": network}).encode()


def rawx_grid(**tables):
    return parse_case(rawx_bytes(**tables), "test.rawx")


def stored_audit(grid):
    """The audit of the operating point that the case stores."""
    live = grid.energised()
    buses, dc, size = live.buses, live.dc, len(live.buses)
    point = point_of(
        live,
        voltage=buses.vm * np.exp(1j * buses.va),
        p=live.generators.p,
        q=live.generators.q,
        dc_flow=dc.p,
        converter_q=np.bincount(np.r_[dc.from_bus, dc.to_bus], np.r_[dc.q_from, dc.q_to], size),
    )
    return live, audit(live, point)
