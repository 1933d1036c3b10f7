"""Rows that every real point satisfies, and that the plain relaxation does not know of."""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints, summed_at
from hybridopf.grid import limits
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate, Program

_TURNS = np.exp(2j * np.pi * np.arange(24) / 24)  # of the tangents, which leaves 1% between two
_SHARES = (0.2, 0.4, 0.6, 0.8, 1.0)  # of its largest current


def with_cuts(model: Model, lower: Floats, upper: Floats, near: Floats | None = None) -> Program:
    """The model's program inside a box, with the cuts that the box allows. Its rows come first.

    The converters' cones become tangents, which are exact at the point `near`.
    """
    program = model.without_station_cones(replace(model.program, lower=lower, upper=upper))
    rows = program.inequalities
    if len(implied := model.implied_rows):
        is_kept = np.ones(len(rows))
        is_kept[implied] = 0
        rows = rows * is_kept + _rated_currents(model, lower, upper).sum_into(implied, len(rows))
    cuts = [*_envelopes(program, lower, upper), *_converter_cuts(model, lower, upper, near)]
    return replace(program, inequalities=Affine.stack([rows, *cuts]))


def _converter_cuts(
    model: Model, lower: Floats, upper: Floats, near: Floats | None
) -> list[Affine]:
    own, x = model.grid.converters, model.variables
    if not len(own):
        return []
    w, power = model.variables.w[own.bus], Affine.of(x.station_p) + 1j * Affine.of(x.station_q)
    current, squared = Affine.of(x.station_current), Affine.of(x.station_squared)
    least, most = (
        np.maximum(lower[x.station_current], 0),
        np.minimum(upper[x.station_current], own.current_max),
    )
    is_rated = np.isfinite(most)
    scale = np.where(
        is_rated & (most > 0), most, 1 if near is None else 1 + 2 * near[x.station_current]
    )

    # Where the tangents touch: directions of s, values of s/w, and values of I
    turns: list[Complexes] = [np.full(len(own), turn) for turn in _TURNS]
    places: list[Complexes] = [share * scale * turn for share in _SHARES for turn in turns[::2]]
    levels: list[Floats] = [share * scale for share in _SHARES]
    if near is not None:
        places.append(power.at(near) / near[w])
        turns.append(np.exp(1j * np.angle(places[-1])))
        levels.append(near[x.station_current])

    # |s| ≤ V̄·I
    cuts = [(power * turn.conj()).real - np.sqrt(upper[w]) * current for turn in turns]
    # |s|²/w ≤ L
    curved = [(2 * power * at.conj()).real - abs(at) ** 2 * Affine.of(w) - squared for at in places]
    curved += [2 * level * current - level**2 - squared for level in levels]  # I² ≤ L
    top = np.where(is_rated, most, 0)
    secant = squared - (least + top) * current + least * top  # L ≤ (I̲ + Ī)·I − I̲·Ī
    return [*cuts, *(cut * (1 / scale) for cut in curved), (secant * (1 / scale))[is_rated]]


def _rated_currents(model: Model, lower: Floats, upper: Floats) -> Affine:
    """|I|² ≤ S̄²/w, with the secant of 1/w. The plain limit S̄²/w̲ is right at w̲ alone."""
    current, w, rating = _rated_ends(model)
    # |I|²·w̲/S̄² ≤ (w̲ + w̄ − w) / w̄
    secant = (lower[w] + upper[w] - Affine.of(w)) * (1 / upper[w])
    return current * (lower[w] / rating**2) - secant


def rating_blame(model: Model, program: Program, relaxed: Iterate) -> Floats:
    """For each variable, what the error of those secants is worth."""
    w, x = _rated_ends(model)[1], relaxed.x
    error = (x[w] - program.lower[w]) * (program.upper[w] - x[w]) / (x[w] * program.upper[w])
    return summed_at(w, relaxed.inequalities[model.implied_rows] * error, model.program.size)


def _rated_ends(model: Model) -> tuple[Affine, Ints, Floats]:
    """|I|², the place of w, and S̄, for each end of a branch that is rated in MVA."""
    ac, flows = model.grid.ac, model.flows
    is_in_mva = np.isfinite(ac.rating) & ~limits.is_rated_by_current(model.grid)
    bus = np.r_[ac.from_bus, ac.to_bus]
    rated = np.tile(is_in_mva, 2) & (model.grid.buses.v_min[bus] > 0)
    current = Affine.stack([flows.current_from, flows.current_to])
    return current[rated], model.variables.w[bus[rated]], np.tile(ac.rating, 2)[rated]


def _envelopes(program: Program, lower: Floats, upper: Floats) -> list[Affine]:
    """The linear upper envelope of w·l = P² + Q², for each corridor that the box encloses."""
    cones = program.cones
    chosen = np.isfinite(upper - lower)[[cones.p, cones.q]].all(axis=0) & (lower[cones.w] > 0)
    w, p, q, l = (v[chosen] for v in (cones.w, cones.p, cones.q, cones.l))
    # P² ≤ (P̲ + P̄)·P − P̲·P̄, and the same for Q
    squares = sum((lower[v] + upper[v]) * Affine.of(v) - lower[v] * upper[v] for v in (p, q))
    least = sum(np.clip(0, lower[v], upper[v]) ** 2 for v in (p, q)) / upper[w]
    most = sum(np.maximum(lower[v] ** 2, upper[v] ** 2) for v in (p, q)) / lower[w]
    # w·l ≥ w̲·l + l̲·w − w̲·l̲, and the same with both upper bounds
    return [
        (at_w * Affine.of(l) + at_l * Affine.of(w) - at_w * at_l - squares) * (1 / (1 + most))
        for at_w, at_l in ((lower[w], least), (upper[w], most))
    ]


def angle_cuts(model: Model, lower: Floats, upper: Floats, wanted: Bools) -> Affine:
    """For the wanted corridors: an angle within φ ± d keeps V_t·V_f* away from 0.

    Re(V_t·V_f*·e^(−jφ)) ≥ |V_f|·|V_t|·cos d, with McCormick's two planes below that product, and
    each |V| above its secant in w. These are the lifted nonlinear cuts of Coffrin et al.
    """
    ac, (low, high) = model.grid.ac, limits.angle_range(model.grid)
    chosen = np.append(wanted, False)[model.forest.corridors.of_circuit] & (high - low < np.pi)
    middle, reach = (high[chosen] + low[chosen]) / 2, (high[chosen] - low[chosen]) / 2
    along = (model.flows.across[chosen] * np.exp(-1j * middle)).real
    w = model.variables.w[np.array([ac.from_bus[chosen], ac.to_bus[chosen]])]
    least, most = np.sqrt(np.maximum(lower[w], 0)), np.sqrt(upper[w])
    v_from, v_to = (
        (Affine.of(w[end]) + least[end] * most[end]) * (1 / (least[end] + most[end]))
        for end in (0, 1)
    )
    planes = [at[1] * v_from + at[0] * v_to - at[0] * at[1] for at in (least, most)]
    return Affine.stack([plane * np.cos(reach) - along for plane in planes])
