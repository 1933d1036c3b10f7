"""Seeded cases whose files leave limits out, each built around a valid point.

They have long lines, no ratings or angle limits, unlimited units, links and stations, negative
prices, two-way units and loads that are reactive only. They share no code with the product.
"""

import numpy as np

from tests.hostile import BASE, branch_flows, tap_of
from tests.hostile_dc import station_at


def open_case(seed):
    """A JSON case, and the cost of the point that it is built around."""
    rng = np.random.default_rng([7, seed])
    size = int(rng.integers(2, 6))
    voltage = rng.uniform(0.96, 1.04, size).astype(complex)
    branches = []
    for bus in range(1, size):
        branches.append(branch := _branch(rng, near := int(rng.integers(bus)), bus))
        widest = 1.4 if branch["x_pu"] > 0.3 else branch["x_pu"]  # radians
        voltage[bus] *= np.exp(1j * (np.angle(voltage[near]) + rng.uniform(-widest, widest)))
        voltage[bus] *= np.exp(-1j * np.angle(tap_of(branch)))
    for _ in range(rng.integers(4)):
        a, b = rng.choice(size, 2, replace=False).tolist()
        if (angle := abs(np.angle(voltage[a] / voltage[b]))) < 1.4:
            branches.append(_branch(rng, a, b, least_x=angle / 1.5))

    sent = np.zeros(size, complex)
    for branch in branches:
        a, b = branch["from"] - 1, branch["to"] - 1
        sent[[a, b]] += (flows := branch_flows(branch, voltage[a], voltage[b]))
        if rng.random() < 0.35:
            branch["rating_mva"] = max(map(abs, flows)) * rng.uniform(1.05, 3) + 1
        if rng.random() < 0.15:
            reach = abs(np.angle(voltage[b] / voltage[a], deg=True)) + rng.uniform(1, 9)
            branch |= {"angle_min_deg": -reach, "angle_max_deg": reach}
    dc_tables = _back_to_back(rng, voltage, sent) if rng.random() < 0.2 else {}

    buses, units, cost = [], [], 0.0
    for k in range(size):
        load = -sent[k]
        kind = rng.choice(["load", "unit", "two units", "reactive"], p=[0.35, 0.4, 0.1, 0.15])
        outputs = [complex(rng.uniform(-40, 80), rng.normal(0, 20))] * (kind == "two units")
        if kind == "reactive":  # a unit takes all of the bus's active power
            outputs.append(sent[k] + 1j * rng.uniform(-10, 40))
        elif kind != "load" or k == 0 or load.real < 0:
            outputs.append(complex(max(sent[k].real, 0) + rng.uniform(5, 80), sent[k].imag))
        for output in outputs:
            units.append(unit := _unit(rng, k + 1, output))
            load, cost = load + output, cost + unit_cost(unit, output.real)
        limits = {"v_min_pu": 0.95, "v_max_pu": 1.05} if rng.random() < 0.8 else {}
        buses.append({"bus": k + 1, "reference": k == 0} | limits)
        buses[-1] |= {"load_mw": load.real, "load_mvar": load.imag}
    if rng.random() < 0.2:
        _add_spur(rng, buses, branches, voltage)

    settings = {"flow_limit": "mva", "loss_weight": 0}
    head = {"schema": "hybridopf-case", "version": 2, "base_mva": BASE, "settings": settings}
    tables = {"buses": buses, "generators": units, "ac_branches": branches}
    return head | tables | {"dc_branches": _link(rng, size)} | dc_tables, cost


def _branch(rng, a, b, least_x=0.0):
    x = max(rng.uniform(0.3, 1.3) if rng.random() < 0.4 else rng.uniform(0.01, 0.15), least_x)
    charging, is_transformer = rng.uniform(0, 0.2) * x, rng.random() < 0.15
    return {
        "from": a + 1,
        "to": b + 1,
        "r_pu": x * rng.choice([0, rng.uniform(0.02, 0.7)], p=[0.15, 0.85]),
        "x_pu": x,
        "b_from_pu": charging,
        "b_to_pu": charging,
        "tap": rng.uniform(0.98, 1.02) if is_transformer else 1,
        "shift_deg": rng.uniform(-3, 3) if is_transformer else 0,
    }


def _unit(rng, bus, output):
    def open_or(limit, chance):
        return None if rng.random() < chance else limit

    price = rng.uniform(5, 50) * rng.choice([1, -1], p=[0.75, 0.25])
    cost = {"linear": price, "quadratic": rng.choice([0, rng.uniform(0, 0.05)], p=[0.7, 0.3])}
    if rng.random() < 0.1:
        cost = {"points": [[0, 0], [50, 50 * price], [100, 100 * price + rng.uniform(0, 500)]]}
    least = min(output.real, 0) - rng.uniform(1, 100) * (rng.random() < 0.3 or output.real < 0)
    return {
        "bus": bus,
        "p_min_mw": least,
        "p_max_mw": open_or(max(output.real, 0) + 10 ** rng.uniform(0.5, 3.7), 0.1),
        "q_min_mvar": open_or(output.imag - 10 ** rng.uniform(0.5, 3), 0.25),
        "q_max_mvar": open_or(output.imag + 10 ** rng.uniform(0.5, 3), 0.25),
        "cost": cost,
    }


def unit_cost(unit, p):
    cost = unit["cost"]
    if "points" in cost:
        _, (_, middle), (_, last) = cost["points"]
        return max(middle / 50 * p, middle + (last - middle) / 50 * (p - 50))
    return (cost["quadratic"] * p + cost["linear"]) * p


def _link(rng, size):
    """Perhaps a two-way link, which is idle at the point."""
    a, b = (rng.choice(size, 2, replace=False) + 1).tolist()
    link = {"loss_percent": rng.choice([0, 3.0]), "p_max_mw": rng.choice([None, 60.0])}
    return [link | {"from": a, "to": b}, link | {"from": b, "to": a}] * (rng.random() < 0.2)


def _back_to_back(rng, voltage, sent):
    """Two stations at one DC bus, most of them with no limit on current or power."""
    stations, taken = [], 0.0
    for bus in rng.integers(len(voltage), size=2).tolist():
        station, from_ac, from_dc = station_at(rng, voltage[bus])
        if rng.random() < 0.75:
            limits = ("current_max_pu", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
            station |= {key: None for key in limits if rng.random() < 0.9}
        stations.append(station | {"ac_bus": bus + 1, "dc_bus": 1})
        sent[bus] += BASE * from_ac
        taken += from_dc
    return {"dc_buses": [{"bus": 1, "load_mw": -BASE * taken}], "stations": stations}


def _add_spur(rng, buses, branches, voltage):
    """A bus with a reactive load alone, on a lossless line."""
    near, x, drop = int(rng.integers(len(voltage))), rng.uniform(0.02, 0.05), rng.uniform(0, 0.01)
    branches.append({"from": near + 1, "to": len(buses) + 1, "r_pu": 0, "x_pu": x})
    size = abs(voltage[near])
    buses[near]["load_mvar"] -= BASE * size * drop / x
    buses.append(
        {"bus": len(buses) + 1, "load_mw": 0, "load_mvar": BASE * (size - drop) * drop / x}
    )
