"""How far the solver's matrix V is from rank 1: κ = |σ₂/σ₁|, and the same in MVA."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.points.recovery import Relaxed, recover_voltages, voltage_ratios

_KRYLOV_STEPS = 16  # few are needed: only the two outermost eigenvalues are wanted
_LEAST_NORM = 1e-150  # an island whose Krylov space is exhausted leaves a zero vector


@dataclass(frozen=True, eq=False)
class Rank:
    sigma: Floats  # (islands, 2): σ₁ and σ₂
    branch_kappa: Floats  # of each circuit's 2×2 block
    branch_mismatch: Floats  # power that the circuit invents, or that its loop does not carry

    @property
    def island_kappa(self) -> Floats:
        return abs(self.sigma[:, 1] / self.sigma[:, 0])

    @property
    def kappa(self) -> float:
        return float(self.island_kappa.max())


def measure_rank(
    grid: Grid, forest: Forest, relaxed: Relaxed, matrix: Complexes | None = None
) -> Rank:
    """Measure the relaxation's matrix: the one given, or the tree's entries completed."""
    corridors, w, ac = forest.corridors, relaxed.w, grid.ac
    w_from, w_to = w[corridors.from_bus], w[corridors.to_bus]
    slack = relaxed.l - abs(relaxed.power) ** 2 / w_from
    z_squared = abs(far_end(grid, corridors)[1]) ** 2  # as seen from the far end
    determinant = z_squared * w_from * slack  # w_f·w_t − |W_ft|², without the cancellation
    sigma_1 = (w_from + w_to) / 2 + np.sqrt(np.maximum((w_from + w_to) ** 2 / 4 - determinant, 0))

    # What each chord's entry W_ft has beyond the product of the voltages along the tree.
    chords, phase = forest.chords, np.exp(1j * np.angle(recover_voltages(grid, forest, relaxed)))
    ratio = voltage_ratios(grid, forest, relaxed)
    along_tree = np.sqrt(w_from * w_to) * phase[corridors.from_bus] * phase[corridors.to_bus].conj()
    unclosed = np.where(forest.in_tree, 0, w_from * ratio.conj() - along_tree)

    times_tree = _completed_matrix(forest, w, ratio, determinant, phase)
    rows = np.r_[corridors.from_bus[chords], corridors.to_bus[chords]]
    columns = np.r_[corridors.to_bus[chords], corridors.from_bus[chords]]
    extra = np.r_[unclosed[chords], unclosed[chords].conj()]

    def times(x: Complexes) -> Complexes:
        if matrix is not None:
            return matrix @ x
        product = times_tree(x)
        np.add.at(product, rows, extra * x[columns])
        return product

    # Power per unit of 1/|z|, so that parallel circuits each get their own share.
    off = np.maximum(z_squared * abs(slack), abs(unclosed))
    return Rank(
        sigma=_largest_eigenvalues(times, forest, phase),
        branch_kappa=np.append(abs(determinant) / sigma_1**2, 0)[corridors.of_circuit],
        branch_mismatch=np.append(off, 0)[corridors.of_circuit] * abs(ac.ratio_to**2 / ac.z),
    )


def _completed_matrix(
    forest: Forest, w: Floats, ratio: Complexes, determinant: Floats, phase: Complexes
) -> Callable[[Complexes], Complexes]:
    """x ↦ V·x in O(N), for the V completed along paths by W_ik = W_ij·W_jk / W_jj.

    That V is G·T·diag(d)·Tᵀ·Gᴴ, where T marks each bus's ancestors, G holds the products of
    W_child,parent / W_parent,parent from the root, and d is what each child adds of its own.
    """
    children = np.flatnonzero(forest.uplink >= 0)
    uplink, w_parent = forest.uplink[children], w[forest.parent[children]]
    log_gain = np.zeros(len(w))
    log_gain[children] = np.log((abs(ratio) * w[forest.corridors.from_bus])[uplink] / w_parent)
    gain = np.exp(forest.sum_from_root(log_gain)) * phase
    own = w.copy()
    own[children] = determinant[uplink] / w_parent
    d = own / abs(gain) ** 2
    return lambda x: gain * forest.sum_from_root(d * forest.sum_over_subtree(gain.conj() * x))


def _largest_eigenvalues(
    times: Callable[[Complexes], Complexes], forest: Forest, phase: Complexes
) -> Floats:
    """The two eigenvalues of largest modulus in each island, by Lanczos on all islands at once."""
    island, count = forest.island, len(forest.roots)
    sizes = np.bincount(island)
    order, starts = forest.order, np.cumsum(sizes) - sizes
    steps = min(_KRYLOV_STEPS, int(sizes.max()))
    basis = np.zeros((steps, len(island)), complex)  # columns in depth-first order
    projected = np.zeros((count, max(steps, 2), max(steps, 2)), complex)
    # Any start will do that is not special; a seeded generator would cost its import.
    vector = phase[order] * (1 + 0.5 * np.sin(np.arange(len(island)) ** 2.0 + 1))
    image = np.empty_like(phase)
    for k in range(steps):
        for _ in range(2):  # twice, since what is left of a nearly rank-1 matrix is tiny
            overlap = np.add.reduceat(basis[:k].conj() * vector, starts, axis=1)
            vector = vector - (np.repeat(overlap, sizes, axis=1) * basis[:k]).sum(axis=0)
            norm = np.sqrt(np.add.reduceat(abs(vector) ** 2, starts))
            vector = vector * np.repeat((k < sizes) / np.maximum(norm, _LEAST_NORM), sizes)
        basis[k] = image[order] = vector
        vector = times(image)[order]
        row = np.add.reduceat(basis[: k + 1] * vector.conj(), starts, axis=1)
        projected[:, k, : k + 1] = row.T
    values = np.linalg.eigvalsh(projected)
    return np.take_along_axis(values, np.argsort(-abs(values), axis=1)[:, :2], axis=1)
