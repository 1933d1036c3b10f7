"""Seeded cases that are hard on proofs, other ways to state them, and a local solver of their own.

All is in the JSON case format and in MW, and shares no code with the product.
"""

import copy

import casadi as ca
import numpy as np

BASE = 100.0


def hostile_case(seed, loops=None):
    """A case that is built around a valid point, and that point's cost.

    It has negative costs, lossless and tiny impedances, links, and in two seeds of three, loops.
    """
    return _built(seed, loops)[:2]


def hostile_voltages(seed):
    """That point's voltage at each bus."""
    return _built(seed, None)[2]


def _built(seed, loops):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 7))
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, size)]
    voltage, branches = {0: complex(rng.uniform(0.97, 1.05))}, []
    for a, b in ends:
        branches.append(branch := _branch(rng, a, b, is_tiny=rng.random() < 0.2))
        current = complex(rng.normal(0, 0.4), rng.normal(0, 0.15))
        voltage[b] = voltage[a] / tap_of(branch) - _impedance(branch) * current
    for _ in range(seed % 3 if loops is None else loops):
        branches.append(_branch(rng, *rng.choice(size, 2, replace=False).tolist(), is_tiny=False))

    sent = np.zeros(size, complex)
    for branch in branches:
        a, b = branch["from"] - 1, branch["to"] - 1
        flows = branch_flows(branch, voltage[a], voltage[b])
        sent[[a, b]] += flows
        if rng.random() < 0.7:
            branch["rating_mva"] = max(map(abs, flows)) * rng.uniform(1.05, 3) + 1
    links = []
    if rng.random() < 0.5:
        a, b = rng.choice(size, 2, replace=False).tolist()
        link = {"loss_percent": rng.uniform(1, 5), "p_max_mw": rng.uniform(10, 80)}
        links = [link | {"from": a + 1, "to": b + 1}, link | {"from": b + 1, "to": a + 1}]

    buses, units, cost = [], [], 0.0
    for k in range(size):
        load = -sent[k]
        if k == 0 or load.real < 0 or rng.random() < 0.5:
            output = complex(max(sent[k].real, 0) + rng.uniform(5, 80), rng.normal(0, 20))
            units.append(unit := _unit(rng, k + 1, output))
            load, cost = load + output, cost + _cost(unit, output.real)
        low, high = min(0.9, abs(voltage[k]) - 0.01), max(1.1, abs(voltage[k]) + 0.01)
        limits = {"v_min_pu": low, "v_max_pu": high, "reference": k == 0}
        buses.append({"bus": k + 1, "load_mw": load.real, "load_mvar": load.imag} | limits)
    settings = {"flow_limit": "mva", "loss_weight": 0}
    head = {"schema": "hybridopf-case", "version": 1, "base_mva": BASE, "settings": settings}
    tables = {"buses": buses, "generators": units, "ac_branches": branches, "dc_branches": links}
    return head | tables, cost, voltage


def _branch(rng, a, b, is_tiny):
    x = 10 ** rng.uniform(-7, -4) if is_tiny else rng.uniform(0.03, 0.15)
    charging = 0 if is_tiny else rng.uniform(0, 0.03)
    is_transformer = not is_tiny and rng.random() < 0.3
    return {
        "from": a + 1,
        "to": b + 1,
        "r_pu": x * rng.choice([0, rng.uniform(0.05, 0.8)], p=[0.2, 0.8]),
        "x_pu": x,
        "b_from_pu": charging,
        "b_to_pu": charging,
        "tap": rng.uniform(0.98, 1.02) if is_transformer else 1,
        "shift_deg": rng.uniform(-3, 3) if is_transformer else 0,
    }


def _unit(rng, bus, output):
    price = rng.uniform(10, 50) * rng.choice([1, -1], p=[0.6, 0.4])
    return {
        "bus": bus,
        "p_min_mw": rng.choice([0, output.real * rng.random()]),
        "p_max_mw": output.real + rng.uniform(5, 300),
        "q_min_mvar": output.imag - rng.uniform(5, 150),
        "q_max_mvar": output.imag + rng.uniform(5, 150),
        "cost": {"linear": price, "quadratic": rng.choice([0, rng.uniform(0, 0.05)])},
    }


def _cost(unit, p):
    return (unit["cost"]["quadratic"] * p + unit["cost"]["linear"]) * p


def tap_of(branch):
    return branch["tap"] * np.exp(1j * np.radians(branch["shift_deg"]))


def _impedance(branch):
    return complex(branch["r_pu"], branch["x_pu"])


def branch_flows(branch, v_from, v_to):
    inner = v_from / tap_of(branch)
    series = (inner - v_to) / _impedance(branch)
    into_from = series + 1j * branch["b_from_pu"] * inner
    into_to = 1j * branch["b_to_pu"] * v_to - series
    return BASE * inner * np.conj(into_from), BASE * v_to * np.conj(into_to)


def statements(case, seed):
    """The same problem, with the same optimal cost, said in other ways."""
    rng = np.random.default_rng(seed)
    yield "as built", case
    for restate in (_reordered, _with_idle_units, _with_fixed_units, _loads_as_units, _rebased):
        restate(changed := copy.deepcopy(case), rng)
        yield restate.__name__.strip("_"), changed


def _reordered(case, rng):
    for table in ("buses", "generators", "ac_branches", "dc_branches"):
        rng.shuffle(case[table])


def _fixed_unit(bus, p, q, quadratic):
    """A unit whose curved cost is 0 at its one output."""
    limits = {"p_min_mw": p, "p_max_mw": p, "q_min_mvar": q, "q_max_mvar": q}
    return {"bus": bus, "cost": {"quadratic": quadratic, "constant": -quadratic * p**2}} | limits


def _with_idle_units(case, rng):
    case["generators"] = [
        each
        for unit in case["generators"]
        for each in (unit, _fixed_unit(unit["bus"], 0, 0, rng.uniform(0.01, 0.1)))
    ]


def _with_fixed_units(case, rng):
    for bus in case["buses"]:
        bus["load_mw"] += (p := rng.uniform(1, 30))
        place = rng.integers(len(case["generators"]) + 1)
        case["generators"].insert(place, _fixed_unit(bus["bus"], p, 0, 0.02))


def _loads_as_units(case, rng):
    for bus in case["buses"]:
        unit = _fixed_unit(bus["bus"], -bus.pop("load_mw"), -bus.pop("load_mvar"), 0.01)
        case["generators"].insert(rng.integers(len(case["generators"]) + 1), unit)


def _rebased(case, rng):
    factor = rng.choice([0.01, 0.1, 10])
    case["base_mva"] *= factor
    for branch in case["ac_branches"]:
        for key, power in (("r_pu", 1), ("x_pu", 1), ("b_from_pu", -1), ("b_to_pu", -1)):
            branch[key] *= factor**power


def local_costs(case, seed, starts=4):
    """The costs of the local optima that Ipopt reaches from random starts, in V and I."""
    rng, unknowns, lower, upper = np.random.default_rng(seed), [], [], []

    def unknown(low, high):
        unknowns.append(ca.SX.sym("x"))
        lower.append(low), upper.append(high)
        return unknowns[-1]

    def times(a, b):  # complex numbers as pairs
        return ca.vertcat(a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0])

    def pair(number):
        return ca.DM([number.real, number.imag])

    size, angle, voltage, surplus = {}, {}, {}, {}
    for bus in case["buses"]:
        n, swing = bus["bus"], 0 if bus["reference"] else 0.7  # so that no line passes 90°
        size[n], angle[n] = unknown(bus["v_min_pu"], bus["v_max_pu"]), unknown(-swing, swing)
        voltage[n] = size[n] * ca.vertcat(ca.cos(angle[n]), ca.sin(angle[n]))
        surplus[n] = ca.SX(-ca.DM([bus["load_mw"], bus["load_mvar"]]) / BASE)
    cost, zero, nonpositive = 0, [], []
    for unit in case["generators"]:
        p = unknown(unit["p_min_mw"] / BASE, unit["p_max_mw"] / BASE)
        q = unknown(unit["q_min_mvar"] / BASE, unit["q_max_mvar"] / BASE)
        surplus[unit["bus"]] += ca.vertcat(p, q)
        cost += _cost(unit, BASE * p)
    for branch in case["ac_branches"]:
        series = ca.vertcat(unknown(-20, 20), unknown(-20, 20))
        inner, far = times(voltage[branch["from"]], pair(1 / tap_of(branch))), voltage[branch["to"]]
        zero.append(inner - far - times(pair(_impedance(branch)), series))
        for end, v, sign in (("from", inner, 1), ("to", far, -1)):
            current = sign * series + times(pair(1j * branch[f"b_{end}_pu"]), v)
            power = times(v, current * ca.DM([1, -1]))
            surplus[branch[end]] -= power
            if "rating_mva" in branch:
                nonpositive.append(ca.sumsqr(power) - (branch["rating_mva"] / BASE) ** 2)
    for link in case["dc_branches"]:
        sent = unknown(0, link["p_max_mw"] / BASE)
        surplus[link["from"]][0] -= sent
        surplus[link["to"]][0] += sent * (1 - link["loss_percent"] / 100)

    equalities, inequalities = ca.vertcat(*zero, *surplus.values()), ca.vertcat(*nonpositive)
    rows = ca.vertcat(equalities, inequalities)
    quiet = {"print_level": 0, "sb": "yes", "max_iter": 100, "bound_relax_factor": 0}
    quiet |= {"constr_viol_tol": 1e-10, "acceptable_iter": 0}
    problem = {"x": ca.vertcat(*unknowns), "f": cost / 1e3, "g": rows}
    solver = ca.nlpsol("local", "ipopt", problem, {"print_time": False, "ipopt": quiet})
    floor = np.r_[np.zeros(equalities.shape[0]), np.full(inequalities.shape[0], -np.inf)]
    costs = []
    for start in range(starts):
        top = np.array(upper)
        if case["dc_branches"]:  # a link runs one way or the other
            top[-1 - start % 2] = 0
        guess = rng.uniform(np.maximum(lower, -1), np.maximum(np.minimum(top, 2), -1).clip(lower))
        found = solver(x0=guess, lbx=lower, ubx=top, lbg=floor, ubg=0)
        if solver.stats()["success"]:
            costs.append(1e3 * float(found["f"]))
    return costs
