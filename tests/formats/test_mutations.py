"""Damaged files give a grid or a refusal: never another error, and never a warning."""

import json
import random
import re

import pytest

from hybridopf.errors import InputError
from hybridopf.formats import case_bytes, parse_case
from tests.formats.matpower.test_matlab import PROGRAMS, SETUP
from tests.formats.matpower.test_matpower import mat_bytes, named_struct
from tests.formats.powermodels.test_powermodels import document
from tests.formats.samples import TRIANGLE, random_grid
from tests.formats.test_writers import STORED

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["code", "matpower", "mat", "json", "struct", "powermodels", "pandapower"]
KINDS += ["octave_text", "octave_binary"]
_TOKEN = re.compile(r"\s+|[\w.]+|.", re.DOTALL)
_ODD_TOKENS = ["NaN", "Inf", "-1", "0", "1e308", "1e-320", "[]", "{}", "''", ":", "'", "end", "\0"]
_ODD_VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    1e308,
    10**400,
    float("nan"),
    "",
    "\ud800",
    [],
    [[1], []],
    {},
]


def mutated_text(text, rng):
    tokens = _TOKEN.findall(text)
    for _ in range(rng.randint(1, 3)):
        at, new = rng.randrange(len(tokens)), rng.choice(rng.choice([tokens, _ODD_TOKENS]))
        tokens[at] = rng.choice([new, new, "", tokens[at] + new])
    return "".join(tokens)


def mutated_value(value, rng):
    if not value or not isinstance(value, dict | list) or rng.random() < 0.1:
        return rng.choice(_ODD_VALUES)
    copy = value.copy()
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if rng.random() < 0.1:
        del copy[key]
    else:
        copy[key] = mutated_value(copy[key], rng)
    return copy


def mutated_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(120, len(data))] = rng.choice([0, 1, 2, 14, 255, rng.randrange(256)])
    return bytes(data[: rng.choice([None, None, None, rng.randrange(len(data))])])


def mutated_network(network, rng):
    """Each table is JSON text inside the JSON."""
    tables = network["_object"]
    name = rng.choice(["bus", "line", "trafo", "load", "shunt", "sgen", "dcline", "pwl_cost"])
    content = json.dumps(mutated_value(json.loads(tables[name]["_object"]), rng))
    return network | {"_object": tables | {name: tables[name] | {"_object": content}}}


def mutants(kind, rng):
    """Damaged files of one kind, without end."""
    grid, mpc = random_grid(3), named_struct()[0]
    written, saved = case_bytes(grid, "matpower").decode(), mat_bytes({"mpc": mpc})
    documents = {
        "json": json.loads(case_bytes(grid, "json")),
        "struct": json.loads(json.dumps(mpc, default=lambda table: table.tolist())),
        "powermodels": document(),
    }
    if kind == "pandapower":
        network = json.loads(case_bytes(grid, kind))
    programs = [program for program in PROGRAMS if "while" not in program]
    while True:
        if kind == "code":
            code = mutated_text("\n".join(rng.sample(programs, 2)), rng)
            yield f"{TRIANGLE}{SETUP}{code}\nmpc.kept = x;".encode()
        elif kind == "matpower":
            yield mutated_text(written, rng).encode()
        elif kind == "pandapower":
            yield json.dumps(mutated_network(network, rng)).encode()
        elif kind == "octave_text":
            yield mutated_text((STORED / f"{kind}.mat").read_text("utf-8"), rng).encode()
        elif kind == "octave_binary":
            yield mutated_bytes((STORED / f"{kind}.mat").read_bytes(), rng)
        elif kind == "mat":
            yield mutated_bytes(saved, rng)
        else:
            yield json.dumps(mutated_value(documents[kind], rng)).encode()


def is_read(data):
    try:
        grid = parse_case(data, "mutant")
    except InputError as error:
        assert str(error).startswith("mutant: ")
        return False
    for kind in ("json", "matpower"):
        assert len(parse_case(case_bytes(grid, kind), "again").buses) == len(grid.buses)
    return True


@pytest.mark.parametrize("kind", KINDS)
def test_mutants_are_read_or_refused(kind):
    damaged = mutants(kind, random.Random(1))
    assert {is_read(next(damaged)) for _ in range(12 if kind == "pandapower" else 150)} == {
        True,
        False,
    }
