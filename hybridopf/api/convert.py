from typing import Unpack

from hybridopf import formats
from hybridopf.api.inputs import Case, GridOptions, Path, read, read_request
from hybridopf.grid.dc_grids.lowering import as_stated
from hybridopf.grid.islands import switch_on_dead_parts
from hybridopf.grid.model import Grid
from hybridopf.problem import Corridors, pose


def convert(case: Case, corridors: Corridors | None = None, **options: Unpack[GridOptions]) -> Grid:
    """The grid with these corridors converted to HVDC, and the options stored in it."""
    grid, chosen, _ = read_request(case, options, GridOptions)
    posed = pose(grid, chosen.pop("convert", corridors), **chosen)
    return as_stated(switch_on_dead_parts(posed.grid))


def write(case: Case, path: Path) -> None:
    """Write a case as .json (hybridopf), .m (MATPOWER) or .pp.json (pandapower)."""
    formats.write_case(read(case), path)
