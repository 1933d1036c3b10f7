"""A point and its evidence by the names of their arrays, which outlast a model's order of rows."""

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from hybridopf.arrays import Ints
from hybridopf.certificates.document import Member
from hybridopf.grid.model import Grid
from hybridopf.opf.bounds.evidence import Cuts, Evidence, Test
from hybridopf.opf.model.build import Model, point_of
from hybridopf.opf.model.builder import Block, Kind
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.solvers.lagrangian import Multipliers

# The field of `Multipliers` for each kind of block
_FIELDS: dict[Kind, str] = {
    "equalities": "equalities",
    "inequalities": "inequalities",
    "discs": "pull",
    "x": "bounds",
}
_PROOF = ("test", "cuts", "multipliers", "cut_rows", "cut_variables", "corridors", "touching")


def point_json(point: OperatingPoint) -> dict[str, Any]:
    return {name: _as_json(values) for name, values in point.values.items()}


def read_point(member: Member, live: Grid) -> OperatingPoint:
    blank = point_of(live, voltage=np.zeros(len(live.buses), complex))
    # An array that a later release adds stays at 0.
    found = member.members()
    if unknown := found.keys() - blank.values.keys():
        raise found[min(unknown)].refusal("is no array of a point")
    if "voltage" not in found:
        raise member.refusal("has no 'voltage'")
    like = blank.values
    return blank.updated(
        **{name: _read(each, len(like[name]), name == "voltage") for name, each in found.items()}
    )


def evidence_json(evidence: Evidence, model: Model) -> dict[str, Any]:
    given, program, named = evidence.multipliers, model.program, dict[str, Any]()
    for kind, field in _FIELDS.items():
        named |= _by_block(model, kind, getattr(given, field))
    corridors, touching = evidence.corridors, evidence.touching
    is_touching = touching is not None and len(model.grid.converters)
    return {
        "test": evidence.test,
        "cuts": evidence.cuts,
        "multipliers": named,
        "cut_rows": given.inequalities[len(program.inequalities) :].tolist(),
        "cut_variables": given.bounds[program.size :].tolist(),
        "corridors": [] if corridors is None else model.blocks["l"].elements[corridors].tolist(),
        "touching": _by_block(model, "x", np.asarray(touching)) if is_touching else None,
    }


def read_evidence(member: Member, model: Model) -> Evidence:
    found = member.exactly(_PROOF)
    given = _from_blocks(found["multipliers"], model)
    given["inequalities"] = np.r_[given["inequalities"], found["cut_rows"].numbers()]
    given["x"] = np.r_[given["x"], found["cut_variables"].numbers()]
    corridors = np.zeros(len(model.forest.corridors), bool)
    corridors[_places(found["corridors"], model.blocks["l"])] = True
    touching = found["touching"]
    return Evidence(
        Multipliers(**{field: given[kind] for kind, field in _FIELDS.items()}),
        test=found["test"].choice(get_args(Test)),
        cuts=found["cuts"].choice(get_args(Cuts)),
        corridors=corridors,
        touching=None if touching.value is None else _from_blocks(touching, model)["x"],
    )


def _by_block(model: Model, kind: Kind, values: NDArray[Any]) -> dict[str, Any]:
    """Without the blocks that are 0 throughout."""
    return {
        str(name): {"elements": block.elements.tolist(), "values": _as_json(values[block.index])}
        for name, block in model.blocks.items()
        if block.kind == kind and values[block.index].any()
    }


def _from_blocks(member: Member, model: Model) -> dict[Kind, Any]:
    program = model.program
    whole: dict[Kind, Any] = {
        "equalities": np.zeros(len(program.equalities)),
        "inequalities": np.zeros(len(program.inequalities)),
        "discs": np.zeros(len(program.discs), complex),
        "x": np.zeros(program.size),
    }
    for name, each in member.members().items():
        if name not in model.blocks:
            raise each.refusal("is no part of this problem")
        block, found = model.blocks[name], each.exactly(("elements", "values"))
        index = block.index[_places(found["elements"], block)]
        whole[block.kind][index] = _read(found["values"], len(index), block.kind == "discs")
    return whole


def _places(member: Member, block: Block) -> Ints:
    """Where the listed elements stand in the block."""
    if np.array_equal(listed := member.numbers(), block.elements):
        return np.arange(len(listed))
    if not np.isin(listed, block.elements).all() or len(np.unique(listed)) < len(listed):
        raise member.refusal("names an element twice, or one that this problem lacks")
    order = np.argsort(block.elements)
    return order[np.searchsorted(block.elements[order], listed)]


def _as_json(values: NDArray[Any]) -> Any:
    if np.iscomplexobj(values):
        return {"real": values.real.tolist(), "imag": values.imag.tolist()}
    return values.tolist()


def _read(member: Member, size: int, is_complex: bool) -> NDArray[Any]:
    if not is_complex:
        return member.numbers(size)
    parts = member.exactly(("real", "imag"))
    return parts["real"].numbers(size) + 1j * parts["imag"].numbers(size)
