"""V[C] ⪰ 0 for small sets C of buses, on top of the branch-flow program.

Any choice of sets gives a true relaxation. Two buses of a set that no line joins get a virtual
corridor, with its own P, Q and l and the impedance of a short path between them.
"""

import itertools
from dataclasses import replace

import numpy as np

from hybridopf.arrays import Complexes, Ints
from hybridopf.opf.bounds.chordal import small_cliques
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.model.voltages import Network
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Answer, Outcome, Program
from hybridopf.solvers.semidefinite import Blocks, real_triangles, solve_with_blocks

_BALANCE = 0.75  # a difference of voltages is divided by |z| to this power
_NOISE = 1e-11  # what is left of entries that cancel
_CHUNK_ENTRIES = 2_000_000  # of the dense arrays that are held at once
_SURE_IMBALANCE = 1e-6  # p.u., at prices of at most 1


def solve_blocks(
    proof: MultiplierProof, program: Program, most_buses: int, to_beat: float, seconds: float
) -> Answer:
    """Whatever the solver says, its multipliers count only by the test of Ψ(λ)."""
    wider, network, cliques = _with_virtual_corridors(program, proof.network, most_buses)
    found = solve_with_blocks(wider, _blocks(network, cliques), seconds)
    if found is None:
        return Answer(Outcome.FAILED)
    own, whole = slice(program.size), found.iterate
    iterate = replace(
        whole,
        x=whole.x[own],
        bounds=whole.bounds[own],
        equalities=whole.equalities[: len(program.equalities)],
    )
    multipliers = Multipliers.of(program, iterate, found.pull)
    if found.outcome is not Outcome.SOLVED:
        # Multipliers that prove 0 > 0 are a certificate, whatever the solver calls them.
        sure = _SURE_IMBALANCE * abs(iterate.equalities).max()
        if proof.bound(program.minimising(0 * program.linear), multipliers, sure) > sure:
            return Answer(Outcome.INFEASIBLE, bound=np.inf)
    bound = proof.bound(program, multipliers, to_beat)
    return Answer(found.outcome, iterate, bound, pull=found.pull)


def _with_virtual_corridors(
    program: Program, net: Network, most_buses: int
) -> tuple[Program, Network, list[list[int]]]:
    cliques, virtual = small_cliques(len(net.w), net.from_bus, net.to_bus, abs(net.b), most_buses)
    count, ends = len(virtual), np.array(list(virtual), int).reshape(-1, 2)
    wider, new = program.extended(np.full(3 * count, -np.inf), np.full(3 * count, np.inf))
    p, q, l = new.reshape(3, -1)
    b = -1j * np.array(list(virtual.values()), float)
    # w_t = |V_f + b·I|² = w_f + 2·Re(b*·S) + |b|²·l
    power, w_from, w_to = Affine.of(p) + 1j * Affine.of(q), *map(Affine.of, net.w[ends].T)
    ties = w_from + (2 * b.conj() * power).real + abs(b) ** 2 * Affine.of(l) - w_to
    more = {"from_bus": ends[:, 0], "to_bus": ends[:, 1], "a": np.ones(count), "b": b}
    more |= {"p": p, "q": q, "l": l}
    network = replace(net, **{name: np.r_[getattr(net, name), more[name]] for name in more})
    return replace(wider, equalities=Affine.stack([program.equalities, ties])), network, cliques


def _blocks(net: Network, cliques: list[list[int]]) -> Blocks:
    corridor = {}
    for k, (f, t) in enumerate(zip(net.from_bus.tolist(), net.to_bus.tolist(), strict=True)):
        corridor[f, t] = corridor[t, f] = k
    parts, sizes = [], []
    for size, group in itertools.groupby(sorted(cliques, key=len), len):
        buses = np.array(list(group))
        for chunk in np.array_split(buses, 1 + len(buses) * 2 * size**4 // _CHUNK_ENTRIES):
            pairs = [
                [corridor[ends] for ends in itertools.combinations(c, 2)] for c in chunk.tolist()
            ]
            forms, variables = _in_differences(net, chunk, np.array(pairs))
            triangles = real_triangles(forms)
            block, entry, slot = np.nonzero(abs(triangles) > _NOISE)
            count, length = triangles.shape[:2]
            rows, values = block * length + entry, triangles[block, entry, slot]
            parts.append(Affine(rows, variables[block, slot], values, np.zeros(count * length)))
        sizes += [2 * size] * len(buses)
    return Blocks(Affine.stack(parts), sizes)


def _in_differences(net: Network, buses: Ints, pairs: Ints) -> tuple[Complexes, Ints]:
    """T·V[C]·Tᴴ for sets of one size, as (set, row, column, slot), and each slot's variable.

    T takes differences along each set's low-impedance tree, which V holds only in its last digits.
    The ties then remove every w but one, so that those differences are small numbers.
    """
    (count, size), each = buses.shape, np.arange(len(buses))
    first, second = np.triu_indices(size, 1)
    # The slots: w of each bus, then P of each pair, Q of each pair, and l of each pair.
    variables = np.hstack([net.w[buses], net.p[pairs], net.q[pairs], net.l[pairs]])
    is_aligned = net.from_bus[pairs] == buses[:, first]
    near, far = np.where(is_aligned, first, second), np.where(is_aligned, second, first)
    a, b = net.a[pairs], net.b[pairs]
    p, q, l = size + np.arange(3 * len(first)).reshape(3, -1)

    forms = np.zeros((count, size, size, variables.shape[1]), complex)
    for slot, value in ((near, a.conj()), (p, b.conj()), (q, 1j * b.conj())):
        forms[each[:, None], near, far, slot] = value  # V_f·V_t* = a*·w_f + b*·S
        forms[each[:, None], far, near, slot] = value.conj()
    forms[:, range(size), range(size), range(size)] = 1

    change, tree = np.tile(np.eye(size, dtype=complex), (count, 1, 1)), []
    is_joined = np.tile(np.arange(size) == 0, (count, 1))
    for _ in range(size - 1):  # Prim's method, on all the sets at once
        k = np.where(is_joined[:, first] != is_joined[:, second], abs(b), np.inf).argmin(axis=1)
        f, t, ratio, z = near[each, k], far[each, k], a[each, k], b[each, k]
        is_outward = is_joined[each, f]
        child, parent = np.where(is_outward, t, f), np.where(is_outward, f, t)
        change[each, child, parent] = -np.where(is_outward, ratio, 1 / ratio)
        change[each, child] /= abs(z)[:, None] ** _BALANCE
        is_joined[each, child] = True
        tie = np.zeros(variables.shape)  # |a|²·w_f + 2·Re(a·b*·S) + |b|²·l − w_t = 0
        tie[each, f], tie[each, t], tie[each, l[k]] = abs(ratio) ** 2, -1, abs(z) ** 2
        tie[each, p[k]], tie[each, q[k]] = 2 * (ratio * z.conj()).real, -2 * (ratio * z.conj()).imag
        tree.append((child, tie / tie[each, child][:, None]))

    forms = np.einsum("cai,cijs,cbj->cabs", change, forms, change.conj(), optimize=True)
    for child, tie in reversed(tree):
        forms -= forms[each, :, :, child][..., None] * tie[:, None, None]
    return forms, variables
