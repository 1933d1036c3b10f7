"""What holds each voltage, and what balances each island."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.dc_grids.lowering import station_set_points
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import join_buses

_WIDEST = 1e4  # p.u.; stands for no limit where sources share by their ranges


@dataclass(frozen=True, eq=False)
class Reactive:
    """The sources of reactive power: every unit, and then the links' converters at every bus."""

    bus: Ints
    q: Floats  # of those that hold no voltage
    q_min: Floats
    q_max: Floats
    holds: Bools

    @staticmethod
    def of(live: Grid, unit_holds: Bools, formed: list[int]) -> "Reactive":
        """Links hold the `formed` buses, and those built as DC any end that has a range."""
        units, dc, size = live.generators, live.dc, len(live.buses)
        ends, (low, high) = np.r_[dc.from_bus, dc.to_bus], limits.converter_range(live)
        link_holds = (low < high) & np.isin(np.arange(size), ends[np.tile(dc.ac_row == 0, 2)])
        link_holds[formed] = True
        of_links = np.where(low < high, np.bincount(ends, np.r_[dc.q_from, dc.q_to], size), low)
        of_units = np.where(np.isnan(units.q_over_p), units.q, units.q_over_p * units.p)
        return Reactive(
            bus=np.r_[units.bus, np.arange(size)],
            q=np.r_[of_units, of_links],
            q_min=np.r_[units.q_min, low],
            q_max=np.r_[units.q_max, high],
            holds=np.r_[unit_holds, link_holds],
        )

    def split(self, buses: int) -> tuple[Floats, Floats]:
        """Each gives offset + share·(what its bus needs): one place in all their ranges."""

        def at_bus(values: Floats) -> Floats:
            return np.bincount(self.bus, values * self.holds, buses)[self.bus].astype(float)

        low, high = np.clip([self.q_min, self.q_max], -_WIDEST, _WIDEST)
        weight = np.where(at_bus(high - low) > 0, high - low, 1.0)
        share = self.holds * weight / np.maximum(at_bus(weight), 1e-300)
        return np.where(self.holds, low - share * at_bus(low), self.q), share


@dataclass(frozen=True)
class Follower:
    """A station or a DC branch that gives a bus whatever its island needs."""

    bus: int
    table: str  # converters or dc
    index: int


@dataclass(frozen=True, eq=False)
class Controls:
    island: Ints  # for each bus, the first one of its AC island or DC grid
    p: Floats  # of each unit
    reactive: Reactive
    v_set: Floats  # for each bus; it counts where the voltage is held
    is_slack: Bools  # the buses whose units balance their island
    followers: tuple[Follower, ...]
    holding_stations: Ints  # those that hold an AC voltage which no other source does
    is_distributed: bool

    @staticmethod
    def of(live: Grid, is_distributed: bool) -> "Controls":
        units, stations = live.generators, live.converters
        island = join_buses(len(live.buses), live.ac.from_bus, live.ac.to_bus)[0]
        holds = (live.buses.holds_voltage | live.buses.is_reference)[units.bus]
        holds, is_slack, followers = _balanced(live, island, holds & np.isnan(units.q_over_p))
        reactive = Reactive.of(live, holds, [each.bus for each in followers if each.table == "dc"])
        taken = np.r_[reactive.bus[reactive.holds], [each.bus for each in followers]]
        is_wanted = station_set_points(live).holds_ac_voltage & ~np.isin(stations.ac_bus, taken)
        holding = first_of_each(np.flatnonzero(is_wanted), stations.ac_bus)
        v_set = _voltage_set_points(live, holds, followers, holding)
        return Controls(
            island, units.p, reactive, v_set, is_slack, followers, holding, is_distributed
        )

    @property
    def is_fixed(self) -> Bools:
        """The buses whose angle stays."""
        is_fixed = self.is_slack.copy()
        if self.is_distributed:
            is_fixed[:] = False
            is_fixed[first_of_each(np.flatnonzero(self.is_slack), self.island)] = True
        is_fixed[[each.bus for each in self.followers]] = True
        return is_fixed

    @property
    def is_fed(self) -> Bools:
        return np.isin(self.island, self.island[self.is_fixed])

    def is_held(self, live: Grid) -> Bools:
        """The buses whose magnitude stays."""
        is_held = np.zeros(len(self.island), bool)
        is_held[self.reactive.bus[self.reactive.holds]] = True
        is_held[live.converters.ac_bus[self.holding_stations]] = True
        is_held[[each.bus for each in self.followers]] = True
        return is_held

    def shares(self, live: Grid) -> sparse.csr_array:
        """For each unit, its part in the slack of each island that shares it: by their maxima."""
        units = live.generators
        if not self.is_distributed:
            return sparse.csr_array((len(units), 0))
        sharing = np.unique(self.island[self.is_slack])
        chosen = np.flatnonzero(np.isin(self.island[units.bus], sharing))
        column = np.searchsorted(sharing, self.island[units.bus[chosen]])
        weight = (np.clip(units.p_max, 0, _WIDEST) * (units.p_min < units.p_max))[chosen]
        at_slack = self.takes_slack(live)[chosen]
        weight = np.where(np.bincount(column, weight)[column] > 0, weight, at_slack)
        weight /= np.bincount(column, weight)[column]
        return sparse.csr_array((weight, (chosen, column)), (len(units), len(sharing)))

    def takes_slack(self, live: Grid) -> Bools:
        """One unit at each slack bus: as in MATPOWER the first, if its output is not fixed."""
        units, takes = live.generators, np.zeros(len(live.generators), bool)
        in_turn = np.argsort(units.p_min >= units.p_max, kind="stable")
        in_turn = in_turn[self.is_slack[units.bus[in_turn]]]
        takes[first_of_each(in_turn, units.bus)] = True
        return takes

    def within_reactive_limits(
        self, live: Grid, p: Floats, q: Floats, tolerance: float
    ) -> "Controls | None":
        """After the sources beyond a limit have let their voltages go. None if there are none.

        As in MATPOWER, all go at once and for good, and a slack bus hands its task on.
        """
        own, units = self.reactive, len(live.generators)
        is_beyond = abs(q - np.clip(q, own.q_min, own.q_max)) > tolerance
        is_beyond &= ~np.isin(own.bus, [each.bus for each in self.followers])
        keeps = own.holds & ~np.isin(own.bus, own.bus[is_beyond])
        # An island needs one unit that holds a voltage, so its last ones stay beyond their limits.
        is_last = own.holds & ~np.isin(
            self.island[own.bus], self.island[own.bus[:units][keeps[:units]]]
        )
        is_last &= self.is_slack[own.bus]
        is_beyond, keeps = is_beyond & ~is_last, keeps | is_last
        if not is_beyond.any():
            return None
        q = np.where(is_beyond, np.clip(q, own.q_min, own.q_max), q)
        held = own.bus[:units][keeps[:units]]
        is_slack = _slack_buses(self.island, self.is_slack, held)
        is_slack &= np.isin(self.island, self.island[self.is_slack])
        return replace(
            self,
            p=self.p if self.is_distributed else p,
            reactive=replace(own, q=q, holds=keeps),
            is_slack=self.is_slack if self.is_distributed else is_slack,
        )


def first_of_each(chosen: Ints, group: Ints) -> Ints:
    return chosen[np.unique(group[chosen], return_index=True)[1]]


def _slack_buses(island: Ints, is_preferred: Bools, held: Ints) -> Bools:
    """The preferred ones of these buses, or as in MATPOWER the first in an island with none."""
    is_slack, held = np.zeros(len(island), bool), np.unique(held)
    is_slack[held] = is_preferred[held]
    others = held[~np.isin(island[held], island[is_slack])]
    is_slack[first_of_each(others, island)] = True
    return is_slack


def _balanced(live: Grid, island: Ints, holds: Bools) -> tuple[Bools, Bools, tuple[Follower, ...]]:
    """Which units hold a voltage, the slack buses, and what balances the islands without one.

    That is a station or a link from an island which is balanced, or else a unit after all.
    """
    units, stations, dc, holds = live.generators, live.converters, live.dc, holds.copy()
    holds_dc = station_set_points(live).holds_dc_voltage
    in_turn = np.lexsort((-stations.current_max, ~holds_dc)).tolist()
    # Each way is a balanced bus, and what it offers another.
    ways = [(stations.ac_bus[k], Follower(stations.dc_bus[k], "converters", k)) for k in in_turn]
    ways += [(stations.dc_bus[k], Follower(stations.ac_bus[k], "converters", k)) for k in in_turn]
    for k in np.argsort(-dc.p_max, kind="stable").tolist():
        ends = dc.from_bus[k], dc.to_bus[k]
        ways += [(near, Follower(far, "dc", k)) for near, far in (ends, ends[::-1])]

    followers: list[Follower] = []
    fed = set(island[units.bus[holds]].tolist())
    while True:
        way = (to for near, to in ways if island[near] in fed and island[to.bus] not in fed)
        if follower := next(way, None):
            followers.append(follower)
            fed.add(island[follower.bus])
            continue
        spare = np.flatnonzero(~np.isin(island[units.bus], list(fed)) & (units.p_max > 0))
        if not len(spare):
            break
        holds[largest := spare[units.p_max[spare].argmax()]] = True
        fed.add(island[units.bus[largest]])
    # A DC grid may have several stations that hold its voltage.
    is_balanced = np.isin(island, island[units.bus[holds]])
    for k in np.flatnonzero(holds_dc & is_balanced[stations.ac_bus]).tolist():
        if stations.dc_bus[k] not in [each.bus for each in followers]:
            followers.append(Follower(stations.dc_bus[k], "converters", k))
    return holds, _slack_buses(island, live.buses.is_reference, units.bus[holds]), tuple(followers)


def _voltage_set_points(
    live: Grid, unit_holds: Bools, followers: tuple[Follower, ...], holding_stations: Ints
) -> Floats:
    """The stored voltages, overwritten in turn by those of stations, units and links."""
    units, stations, dc = live.generators, live.converters, live.dc
    wanted, v_set = station_set_points(live), live.buses.vm.copy()
    for each in (each for each in followers if each.table == "converters"):
        is_dc = each.bus == stations.dc_bus[each.index]
        v_set[each.bus] = (wanted.dc_voltage if is_dc else wanted.ac_voltage)[each.index]
    v_set[stations.ac_bus[holding_stations]] = wanted.ac_voltage[holding_stations]
    # As in MATPOWER, the last unit at a bus decides, but a fixed injection gives way.
    in_turn = np.argsort(units.q_min < units.q_max, kind="stable")
    in_turn = in_turn[unit_holds[in_turn]]
    v_set[units.bus[in_turn]] = units.v_set[in_turn]
    # A terminal's set point belongs to the operating point that was read with it.
    for end, bus in (("from", dc.from_bus), ("to", dc.to_bus)):
        stated, vm = dc.extra.get(f"v_set_{end}_pu", np.zeros(len(dc))), live.buses.vm[bus]
        counts = (stated > 0) & (vm == dc.extra.get(f"vm_{end}_as_read", vm)) & (dc.ac_row == 0)
        counts &= getattr(dc, f"q_min_{end}") < getattr(dc, f"q_max_{end}")
        v_set[bus[counts]] = stated[counts]
    return v_set
