"""pandapower's AC OPF from a flat start: `pandapower_opf.py NETWORK.pp.json`."""

import json
import sys

import pandapower

if __name__ == "__main__":
    net = pandapower.from_json(sys.argv[1])
    try:
        pandapower.runopp(
            net, init="flat", numba=False
        )  # limits are currents: its MVA form fails on new SciPy
        print(json.dumps({"cost": net.res_cost, "converged": True}))
    except pandapower.OPFNotConverged:
        print(json.dumps({"cost": None, "converged": False}))
