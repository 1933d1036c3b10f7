"""Cases for the tests of the formats, and a comparison of whole grids."""

from dataclasses import fields

import numpy as np

from hybridopf.formats import parse_case
from hybridopf.grid.costs import Costs
from hybridopf.grid.model import AcBranches, Buses, DcBranches, Generators, Grid

TRIANGLE = """\
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
  10 3  0  0 0 0 1 1.02  0 110 1 1.06 0.94;
  30 1 80 20 1 5 2 1    -2 110 1 1.06 0.94;
  20 2 25  5 0 0 2 1    -1 110 3 1.05 0.95;
];
mpc.gen = [
  10 60 0 40 -30 1.02 75 1 120 10;
  20 45 0 25 -25 1.01 50 1  60  0;
];
mpc.branch = [
  10 30 0.01 0.08 0.02 100 0 0 0    0 1  -20  30;
  30 20 0.02 0.10 0.04   0 0 0 0    0 1 -360 360;
  10 20 0.01 0.05 0     70 0 0 0.98 3 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0.02 18 100;
  2 0 0 3 0    25   0;
];
"""


def triangle(*edits):
    """The sample case, with these statements below its tables."""
    return parse_case((TRIANGLE + "\n".join(edits)).encode(), "triangle.m")


def assert_same_grid(actual, expected, extras=True):
    assert actual.base_mva == expected.base_mva
    assert actual.stated == expected.stated
    for table in ("buses", "generators", "ac", "dc"):
        ours, theirs = getattr(actual, table), getattr(expected, table)
        for column in fields(ours):
            if column.name != "extra":
                label = f"{table}.{column.name}"
                assert_same(getattr(ours, column.name), getattr(theirs, column.name), label)
        for key in theirs.extra if extras else ():
            stated = theirs.extra[key] != 0  # a writer may fill in a blank set point
            assert_same(ours.extra[key][stated], theirs.extra[key][stated], f"{table}.{key}")


def assert_same_dc_grid(actual, expected):
    assert actual.poles == expected.poles
    for table in ("buses", "lines", "stations", "generators"):
        ours, theirs = getattr(actual, table), getattr(expected, table)
        for name in (column.name for column in fields(ours) if column.name != "extra"):
            assert_same(getattr(ours, name), getattr(theirs, name), f"{table}.{name}")
        assert ours.extra.keys() == theirs.extra.keys()
        for key, values in theirs.extra.items():
            assert_same(ours.extra[key], values, f"{table}.{key}")


def assert_same(actual, expected, label=""):
    if isinstance(expected, Costs):
        assert_same(actual.is_piecewise, expected.is_piecewise, label)
        for power in (-2.0, 0.0, 0.3, 1.0, 5.0):
            powers = np.full(len(expected.linear), power)
            assert_same(actual.at(powers), expected.at(powers), label)
    elif expected.dtype.kind in "fc":
        np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-13, err_msg=label)
    else:
        np.testing.assert_array_equal(actual, expected, err_msg=label)


NAMES = ["", "Süd 東", "it's", 'a"b', "'; system('x'); '", "50% ]; }", "=1+1", "[red]x", "a\\n..."]


def random_grid(seed):
    """A grid that uses every column, each in about half of its rows."""
    rng = np.random.default_rng(seed)
    n, units, lines, links = rng.integers([2, 1, 1, 0], [8, 6, 10, 5])

    def some(size, low, high, otherwise):
        return np.where(rng.random(size) < 0.5, rng.uniform(low, high, size), otherwise)

    def common(size):
        is_on = (rng.random(size) < 0.8) | (np.arange(size) == 0)
        return {"name": rng.choice(NAMES, size), "in_service": is_on}

    def ends(size):
        start = rng.integers(n, size=size)
        return {"from_bus": start, "to_bus": (start + rng.integers(1, n, size)) % n}

    def costs(size):
        steps = rng.uniform(0.1, 1, (size, 4))
        slopes = np.sort(rng.uniform(0, 50, (size, 4)))
        points = np.stack([steps.cumsum(1), (steps * slopes).cumsum(1)], axis=2)
        count = rng.choice([0, 0, 2, 4], size)
        points[np.arange(4) >= count[:, None]] = np.nan
        return Costs(*(some(size, 0, 90, 0) * (count == 0) for _ in range(3)), points)

    def ratio():
        return some(lines, 0.9, 1.1, 1) * np.exp(1j * some(lines, -0.5, 0.5, 0))

    bus = common(n)
    buses = Buses.of(
        n,
        **bus,
        number=rng.choice(12, n, replace=False),
        is_reference=np.arange(n) == 0,
        holds_voltage=(np.arange(n) % 2 == 0) & bus["in_service"],
        load=some(n, -1, 3, 0) + 1j * some(n, -1, 1, 0),
        shunt=some(n, 0, 0.1, 0) + 1j * some(n, -1, 1, 0),
        v_min=rng.uniform(0.8, 1, n),
        v_max=rng.uniform(1, 1.2, n),
        base_kv=rng.choice([0, 110, 110, 380], n),
        vm=rng.uniform(0.9, 1.1, n),
        va=some(n, -1, 1, 0),
        x=some(n, -9, 9, np.nan),
        y=some(n, -9, 9, np.nan),
        extra={"area": rng.integers(2, 5, n).astype(float)},
    )
    generators = Generators.of(
        units,
        **common(units),
        bus=rng.integers(n, size=units),
        p_min=some(units, -2, 0, rng.choice([0, -np.inf])),
        p_max=some(units, 0, 5, rng.choice([0, np.inf])),
        q_min=some(units, -2, 0, rng.choice([0, -np.inf])),
        q_max=some(units, 0, 2, rng.choice([0, np.inf])),
        cost=costs(units),
        q_cost=costs(units),
        q_over_p=some(units, -1, 1, np.nan),
        **{key: some(units, 0, 1, 0) for key in ("p1", "q1_max", "q2_max", "p", "q")},
        **{key: some(units, -1, 0, 0) for key in ("q1_min", "q2_min")},
        p2=rng.uniform(1, 2, units),
        v_set=some(units, 0.9, 1.1, 1),
        extra={"ramp_30": rng.uniform(1, 9, units), "fuel": np.full(units, "wind", object)},
    )
    where, ratios = ends(lines), {"ratio_from": ratio(), "ratio_to": ratio()}
    kv = buses.base_kv[list(where.values())]
    is_evident = (np.array(list(ratios.values())) != 1).any(0) | ((kv[0] != kv[1]) & kv.all(0))
    ac = AcBranches.of(
        lines,
        **common(lines),
        **where,
        **ratios,
        z=some(lines, -0.01, 0.1, 0) + 1j * rng.uniform(-0.1, 0.5, lines),
        shunt_from=some(lines, 0, 0.01, 0) + 1j * some(lines, 0, 0.1, 0.02),
        shunt_to=some(lines, 0, 0.01, 0) + 1j * some(lines, 0, 0.1, 0.02),
        is_transformer=is_evident | (rng.random(lines) < 0.2),
        **{k: some(lines, 1, 9, np.inf) for k in ("rating", "current_max_from", "current_max_to")},
        **{key: some(lines, -0.5, 0, -np.inf) for key in ("drop_min", "angle_min")},
        **{key: some(lines, 0, 0.5, np.inf) for key in ("drop_max", "angle_max")},
        extra={"rating_b_mva": rng.uniform(1, 9, lines)},
    )
    dc = DcBranches.of(
        links,
        **common(links),
        **ends(links),
        **{key: some(links, 0, 0.1, 0) for key in ("loss_factor", "static_loss", "p_min", "p")},
        p_max=some(links, 1, 5, np.inf),
        **{key: some(links, -1, 0, 0) for key in ("q_min_from", "q_min_to", "q_from")},
        **{key: some(links, 0, 1, np.inf) for key in ("q_max_from", "q_max_to")},
        q_to=some(links, 0, 1, 0),
        cost=costs(links),
        ac_row=rng.integers(lines + 1, size=links),
    )
    stated = {"flow_limit": "mva", "q_percent": 12.5, "lower_bounds": False} if seed % 2 else {}
    tables = {"buses": buses, "generators": generators, "ac": ac, "dc": dc}
    return Grid(name=NAMES[1 + seed % 8], base_mva=[100.0, 7.5][seed % 2], **tables, stated=stated)
