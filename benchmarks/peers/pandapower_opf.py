"""pandapower's AC OPF from a flat start: `pandapower_opf.py NETWORK.pp.json`."""

import json
import sys

import pandapower

if __name__ == "__main__":
    net = pandapower.from_json(sys.argv[1])
    try:
        pandapower.runopp(net, init="flat", numba=False, OPF_FLOW_LIM=0)  # 0: limits in MVA
        print(json.dumps({"cost": net.res_cost, "converged": True}))
    except pandapower.OPFNotConverged:
        print(json.dumps({"cost": None, "converged": False}))
