"""The branch-flow variables as functions of the bus voltages.

I = (V_t − a·V_f) / b       w = |V|²       S = V_f·I*       l = |I|²
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model

_WIDEST_TURN = 0.5  # radians across a corridor in one step; a sine is nearly straight over that
_WIDEST_MOVE = 0.2  # p.u. in one step


@dataclass(frozen=True, eq=False)
class Network:
    """Where a program has its products of voltages."""

    w: Ints  # for each bus
    roots: Ints  # one bus of each AC island
    from_bus: Ints  # the rest is for each corridor
    to_bus: Ints
    a: Complexes
    b: Complexes
    p: Ints
    q: Ints
    l: Ints
    y: sparse.csr_array  # some rows of the bus admittance matrix
    m: Ints  # for each of those, |Y·v|²

    @staticmethod
    def of(model: Model) -> "Network":
        corridors, cones = model.forest.corridors, model.program.cones
        a, b = far_end(model.grid, corridors)
        return Network(
            w=model.variables.w,
            roots=model.forest.roots,
            from_bus=corridors.from_bus,
            to_bus=corridors.to_bus,
            a=a,
            b=b,
            p=cones.p,
            q=cones.q,
            l=cones.l,
            y=sparse.csr_array((0, len(model.grid.buses)), dtype=complex),
            m=np.empty(0, int),
        )

    @property
    def variables(self) -> Ints:
        return np.concatenate([self.w, self.p, self.q, self.l, self.m])

    @property
    def series_losses(self) -> Floats:
        """The weights on `variables` of Σ |z|·|I|²."""
        return np.r_[np.zeros(len(self.w) + 2 * len(self.l)), abs(self.b), 0 * self.m]

    def split(self, values: Floats) -> tuple[Floats, Complexes, Floats]:
        """Values in the order of `variables`, as those of w, of S and of l."""
        p, q, l = values[len(self.w) : len(values) - len(self.m)].reshape(3, -1)
        return values[: len(self.w)], p + 1j * q, l

    def hermitian(self, weights: Floats) -> tuple[Floats, Complexes]:
        """The diagonal of Ψ, and Ψ_ft for each corridor, so that vᴴ·Ψ·v = weights·(w, P, Q, l)."""
        on_w, on_power, on_l = self.split(weights)
        by_from, by_to = -self.a / self.b, 1 / self.b  # I = by_from·V_f + by_to·V_t
        # Re(g_S·V_f*·I) + g_l·|I|², where g_S = g_P + j·g_Q
        at_from = (on_power * by_from).real + on_l * abs(by_from) ** 2
        diagonal = on_w + np.bincount(self.from_bus, at_from, len(self.w))
        diagonal += np.bincount(self.to_bus, on_l * abs(by_to) ** 2, len(self.w))
        return diagonal, (on_power / 2 + on_l * by_from.conj()) * by_to


class Polar:
    """The unknowns are every |V|, then the angles of all buses but the roots, which are at 0."""

    def __init__(self, network: Network) -> None:
        self.network, self.variables = network, network.variables
        buses, f, t = len(network.w), network.from_bus, network.to_bus
        self.turning = np.setdiff1d(np.arange(buses), network.roots, assume_unique=True)
        self.size = buses + len(self.turning)
        angle, each_bus = np.full(buses, -1), np.arange(buses)
        angle[self.turning] = np.arange(buses, self.size)
        own = np.array([f, t, angle[f], angle[t]])  # a corridor's unknowns: v_f, v_t, θ_f, θ_t

        places, unknowns = np.broadcast_arrays(buses + np.arange(3 * len(f)).reshape(3, 1, -1), own)
        self.in_jacobian = np.flatnonzero(unknowns >= 0)
        self.jacobian_pattern = (
            np.r_[each_bus, places.ravel()[self.in_jacobian]],
            np.r_[each_bus, unknowns.ravel()[self.in_jacobian]],
        )
        i, j = (own[side].ravel() for side in np.triu_indices(4))
        self.in_hessian = np.flatnonzero((i >= 0) & (j >= 0))
        self.hessian_pattern = (
            np.r_[each_bus, i[self.in_hessian]],
            np.r_[each_bus, j[self.in_hessian]],
        )
        # Σ |y|·((dv_t − dv_f)² + dδ²)
        difference = np.kron(np.eye(2), [[1, -1], [-1, 1]])[np.triu_indices(4)]
        springs = np.outer(difference, 2 / abs(network.b)).ravel()
        self.stiffness = np.r_[np.zeros(buses), springs[self.in_hessian]]

    def unknowns(self, voltage: Complexes) -> Floats:
        """From voltages whose roots are at 0°."""
        return np.r_[abs(voltage), np.angle(voltage[self.turning])]

    def across(self, unknowns: Floats) -> Floats:
        """δ = θ_t − θ_f."""
        angle = np.zeros(len(self.network.w))
        angle[self.turning] = unknowns[len(angle) :]
        return angle[self.network.to_bus] - angle[self.network.from_bus]

    def at(self, unknowns: Floats) -> "_PolarDerivatives":
        return _PolarDerivatives(self, unknowns)

    def longest_step(self, step: Floats) -> float:
        return _WIDEST_TURN / max(abs(self.across(step)).max(initial=0), _WIDEST_TURN)


class _PolarDerivatives:
    """Each corridor is seen from its own V_f, which is then real: I = (v_t·e^(jδ) − a·v_f) / b."""

    def __init__(self, polar: Polar, unknowns: Floats) -> None:
        self.polar, net = polar, polar.network
        self.v = unknowns[: len(net.w)]
        self.v_from, v_to = self.v[net.from_bus], self.v[net.to_bus]
        # The derivatives of I
        self.by_v_from, self.by_v_to = -net.a / net.b, np.exp(1j * polar.across(unknowns)) / net.b
        self.by_angle = 1j * self.by_v_to * v_to
        self.current = self.by_v_to * v_to + self.by_v_from * self.v_from
        power = self.v_from * self.current.conj()
        self.values = np.concatenate([self.v**2, power.real, power.imag, abs(self.current) ** 2])

    @property
    def jacobian(self) -> Floats:
        d_current = np.array([self.by_v_from, self.by_v_to, -self.by_angle, self.by_angle])
        d_power = self.v_from * d_current.conj()  # dS = v_f·dI* + dv_f·I*
        d_power[0] += self.current.conj()
        d_l = 2 * (self.current.conj() * d_current).real
        entries = np.concatenate([d_power.real, d_power.imag, d_l])
        return np.r_[2 * self.v, entries.ravel()[self.polar.in_jacobian]]

    def hessian(self, weights: Floats) -> Floats:
        """Of g_w·v² + v_f·Re(g_S·I) + g_l·|I|², in f = v_f, t = v_t and d = δ."""
        on_w, on_power, on_l = self.polar.network.split(weights)
        by_f, by_t, by_d = self.by_v_from, self.by_v_to, self.by_angle
        on_second = on_power * self.v_from + 2 * on_l * self.current.conj()  # the factor of d²I
        with_f = on_power + 2 * on_l * by_f.conj()  # and that of dv_f·dI
        ff, ft, fd = ((with_f + on_power) * by_f).real, (with_f * by_t).real, (with_f * by_d).real
        tt, td = 2 * on_l * abs(by_t) ** 2, (on_second * 1j * by_t).real
        dd = 2 * on_l * abs(by_d) ** 2 + (on_second * 1j * by_d).real
        upper_triangle = [*(ff, ft, -fd, fd), *(tt, -td, td), *(dd, -dd), dd]
        return np.r_[2 * on_w, np.concatenate(upper_triangle)[self.polar.in_hessian]]


class Stacked:
    """V = U·Uᴴ for a U of a few columns, so each product is the sum of those of the columns.

    The unknowns are Re U, then Im U, each column after column.
    """

    def __init__(self, network: Network, columns: int) -> None:
        self.network, self.variables, self.columns = network, network.variables, columns
        buses, f, t = len(network.w), network.from_bus, network.to_bus
        self.size = 2 * columns * buses
        index = np.arange(self.size).reshape(2, columns, buses)
        (real_f, imag_f), (real_t, imag_t) = index[:, :, f], index[:, :, t]
        places, unknowns = np.broadcast_arrays(
            buses + np.arange(3 * len(f)).reshape(3, 1, 1, -1), [real_f, imag_f, real_t, imag_t]
        )
        self.y = network.y.tocoo()
        first_m = len(self.variables) - len(network.m)
        of_m, by = np.broadcast_arrays(first_m + self.y.row, index[:, :, self.y.col])
        self.jacobian_pattern = (
            np.r_[np.tile(np.arange(buses), 2 * columns), places.ravel(), of_m.ravel()],
            np.r_[index.ravel(), unknowns.ravel(), by.ravel()],
        )
        # Yᴴ·diag(g)·Y reaches two buses away.
        pairs = sparse.triu(abs(network.y).T @ abs(network.y), 1).tocoo()
        self.by_pair = network.y[:, pairs.row].conj().multiply(network.y[:, pairs.col]).T.tocsr()
        self.by_bus = abs(network.y).power(2).T.tocsr()
        (real_f, imag_f), (real_t, imag_t) = (
            index[..., np.r_[f, pairs.row]],
            index[..., np.r_[t, pairs.col]],
        )
        # Re(V_f*·Ψ_ft·V_t) as products of two unknowns, each with its factor on Ψ_ft
        products = [
            (real_f, real_t, 1),
            (imag_f, imag_t, 1),
            (real_f, imag_t, 1j),
            (imag_f, real_t, -1j),
        ]
        first, second, self.factors = (np.array(part) for part in zip(*products, strict=True))
        self.hessian_pattern = np.append(index, first), np.append(index, second)
        self.stiffness = self.at(np.zeros(self.size)).hessian(network.series_losses)

    def unknowns(self, columns: Complexes) -> Floats:
        return np.append(columns.real, columns.imag)

    def at(self, unknowns: Floats) -> "_StackedDerivatives":
        return _StackedDerivatives(self, unknowns)

    def longest_step(self, step: Floats) -> float:
        return _WIDEST_MOVE / max(abs(step).max(), _WIDEST_MOVE)


class _StackedDerivatives:
    def __init__(self, stacked: Stacked, unknowns: Floats) -> None:
        self.stacked, self.unknowns, net = stacked, unknowns, stacked.network
        real, imag = unknowns.reshape(2, stacked.columns, -1)
        voltage = real + 1j * imag
        self.v_from = voltage[:, net.from_bus]
        self.current = (voltage[:, net.to_bus] - net.a * self.v_from) / net.b
        power = (self.v_from * self.current.conj()).sum(axis=0)
        w, l = ((abs(phasor) ** 2).sum(axis=0) for phasor in (voltage, self.current))
        self.injected = (net.y @ voltage.T).T
        m = (abs(self.injected) ** 2).sum(axis=0)
        self.values = np.concatenate([w, power.real, power.imag, l, m])

    @property
    def jacobian(self) -> Floats:
        net = self.stacked.network
        d_from, d_to = np.array([[1, 1j, 0, 0], [0, 0, 1, 1j]])[:, :, None, None]
        d_current = (d_to - net.a * d_from) / net.b
        d_power = d_from * self.current.conj() + self.v_from * d_current.conj()
        d_l = 2 * (self.current.conj() * d_current).real
        d_m = 2 * self.injected[:, self.stacked.y.row].conj() * self.stacked.y.data
        parts = 2 * self.unknowns, d_power.real, d_power.imag, d_l, d_m.real, -d_m.imag
        return np.concatenate([part.ravel() for part in parts])

    def hessian(self, weights: Floats) -> Floats:
        """Ψ, once for each column."""
        diagonal, entries = self.stacked.network.hermitian(weights)
        on_m = weights[len(weights) - len(self.stacked.network.m) :]
        diagonal, entries = (
            diagonal + self.stacked.by_bus @ on_m,
            np.r_[entries, self.stacked.by_pair @ on_m],
        )
        off = (self.stacked.factors[:, None, None] * entries).real
        columns = self.stacked.columns
        return 2 * np.append(np.tile(diagonal, 2 * columns), np.repeat(off, columns, axis=1))
