"""The floor: the DC OPF of the same grid, with the same reader and solver: `dc_opf.py CASE`."""

import json
import sys

from hybridopf.formats import read_case
from hybridopf.grid.topology import grow_forest
from hybridopf.studies.dc_method import dc_opf

if __name__ == "__main__":
    grid = read_case(sys.argv[1]).energised()
    dispatch = dc_opf(grid, grow_forest(grid))
    cost = dispatch and float(grid.generators.cost.at(dispatch[0]).sum())
    print(json.dumps({"cost": cost, "converged": dispatch is not None}))
