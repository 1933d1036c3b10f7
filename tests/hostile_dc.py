"""Seeded cases with a DC grid, each built around a valid point by formulas of its own."""

import copy

import numpy as np

from tests.hostile import BASE, hostile_case, hostile_voltages

KV = 220.0


def hostile_dc_case(seed):
    """The case and that point's cost. Stations have every mix of parts, and some are idle."""
    (case, cost), voltage = hostile_case(seed), hostile_voltages(seed)
    rng = np.random.default_rng(1000 + seed)
    size, poles = int(rng.integers(1, 5)), int(rng.integers(1, 3))
    u, taken = rng.uniform(0.995, 1.005, size), np.zeros(size)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, size)]
    ends += [(0, size - 1)] * (size > 2 and rng.random() < 0.6)
    lines = []
    for a, b in ends:
        r = 0.0 if rng.random() < 0.15 else rng.uniform(0.02, 0.08)
        sent = rng.normal(0, 0.2) * np.array([1, -1])
        if r:
            sent = poles * u[[a, b]] * (u[[a, b]] - u[[b, a]]) / r
        taken[[a, b]] += sent
        rating = BASE * abs(sent).max() * rng.uniform(1.05, 3) + 1
        lines.append({"from": a + 1, "to": b + 1, "r_pu": r, "rating_mw": rating})
    stations = []
    for dc_bus in [*range(size), *([0] * (size == 1))]:  # alone, a bus is a back-to-back link
        ac_bus = int(rng.integers(len(voltage)))
        station, from_ac, from_dc = station_at(rng, voltage[ac_bus])
        stations.append(station | {"ac_bus": ac_bus + 1, "dc_bus": dc_bus + 1})
        taken[dc_bus] += from_dc
        case["buses"][ac_bus]["load_mw"] -= BASE * from_ac.real
        case["buses"][ac_bus]["load_mvar"] -= BASE * from_ac.imag
    buses = [{"bus": k + 1, "load_mw": -BASE * taken[k]} for k in range(size)]
    units = [{"bus": size, "p_max_mw": 40, "cost_linear": rng.uniform(-20, 40)}] * (seed % 2)
    dc = {"dc_poles": poles, "dc_buses": buses, "dc_lines": lines, "stations": stations}
    return case | dc | {"version": 2, "dc_generators": units}, cost


def station_at(rng, at_bus):
    """A station, and what it takes from its AC and DC buses."""
    has_transformer, has_filter, has_reactor = (rng.random(3) < 0.7).tolist()
    z_t, z_r = rng.uniform(0, 0.01, 2) + 1j * rng.uniform(0.02, 0.1, 2)
    tap, b_filter = rng.uniform(0.98, 1.02), rng.uniform(0, 0.08)
    inner = at_bus / tap if has_transformer else at_bus
    current = complex(rng.normal(0, 0.3), rng.normal(0, 0.1)) * (rng.random() < 0.85)
    at_filter = inner - has_transformer * z_t * current
    onward = current - has_filter * 1j * b_filter * at_filter
    at_terminal = at_filter - has_reactor * z_r * onward
    s = BASE * at_terminal * np.conj(onward)
    a_mw, b_kv, c_ohm = rng.uniform(0, 1), rng.uniform(0, 8), rng.uniform(0, 9)
    in_ka = abs(onward) * BASE / (np.sqrt(3) * KV)
    loss = a_mw + b_kv * in_ka + c_ohm * in_ka**2
    station = {
        "has_transformer": has_transformer,
        "has_filter": has_filter,
        "has_reactor": has_reactor,
        "transformer_r_pu": z_t.real,
        "transformer_x_pu": z_t.imag,
        "tap": tap,
        "reactor_r_pu": z_r.real,
        "reactor_x_pu": z_r.imag,
        "filter_b_pu": b_filter,
        "base_kv": KV,
        "loss_a_mw": a_mw,
        "loss_b_kv": b_kv,
        "loss_c_ohm": c_ohm,
        "v_min_pu": min(0.9, abs(at_terminal) - 0.01),
        "v_max_pu": max(1.1, abs(at_terminal)),
        "p_min_mw": s.real - rng.uniform(1, 60),
        "p_max_mw": s.real + rng.uniform(1, 60),
        "q_min_mvar": s.imag - rng.uniform(1, 30),
        "q_max_mvar": s.imag + rng.uniform(1, 30),
        "current_max_pu": abs(onward) * rng.uniform(1.02, 2) + 0.01,
    }
    return station, inner * np.conj(current), (loss - s.real) / BASE


def dc_statements(case):
    """The same problem, said in other ways."""
    yield "as built", case
    turned, doubled = copy.deepcopy(case), copy.deepcopy(case)
    for table in ("dc_buses", "dc_lines", "stations"):
        turned[table].reverse()
    for line in turned["dc_lines"]:
        line["from"], line["to"] = line["to"], line["from"]
    yield "turned", turned
    doubled["dc_poles"] = 3 - case["dc_poles"]
    for line in doubled["dc_lines"]:
        line["r_pu"] *= doubled["dc_poles"] / case["dc_poles"]
    yield "other poles", doubled
