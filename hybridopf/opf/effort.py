"""How much work a solve gets: which stages run, on what sizes, and until when."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum, auto

from hybridopf.errors import InputError
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import OPTIMAL_GAP, relative_gap
from hybridopf.opf.model.build import Model
from hybridopf.solvers import conic

RELAXATIONS = ("soc", "sdp")
_DEFAULT_SECONDS = 60.0  # for work on the gap, when only the gap is given

# Sizes, in buses
SDP_MOST_BUSES = 1000  # of the paper's own formulation
_FEW_BUSES = 100  # below this, further digits cost nothing
_TINY = 120  # up to here even the largest blocks take only seconds
_WORTH_A_CORE = 300  # below this the cones take no longer than a fork
_SMALL = 1000  # the SDP, or a round of tightening, takes about a second there
_BASELINE_BUSES = 3500  # and here the SDP takes some seconds
_SDP_BUSES_IN_ALL = 4000  # of several small states

_LOOP_TOLERANCE = 1e-5  # with loops the cones' bound is loose, and further digits cost a third more
_LARGE_TOLERANCE = 1e-7  # on a large tree, QOCO often stalls just beyond this
_NEARLY_ALL = 0.99  # of the gap that is allowed, so that rounding cannot tip a bound over it
_FREE_ROUNDS = 3
_COLUMNS, _BLOCK_BUSES = (2, 3, 4, 6), (3, 4, 6, 9)
_MOST_SDP_ENTRIES = 400_000  # buses·columns², each of which takes up to 14 kB
# A solver cannot be stopped within a step, so blocks start only if they are likely to fit.
_SECONDS_A_TRIANGLE = 2e-3  # for each loop
_BLOCK_GROWTH = 2.5  # of the time, from one size to the next


class Depth(IntEnum):
    """How far a solve goes unasked. Each includes those before it."""

    POINT = auto()  # a valid point, and the bounds that come with it
    VERDICT = auto()  # κ, and on a small grid with no point, the proof that there is none
    USUAL = auto()  # cuts, and on a small grid, the SDP or a few rounds of tightening
    BASELINE = auto()  # the SDP on larger grids


@dataclass(frozen=True)
class Method:
    relaxation: str = "soc"
    solver: str | None = None
    # With either of these and no depth, work goes on until the gap is met or the time is up.
    gap: float | None = None  # a fraction
    time_limit: float | None = None  # seconds
    depth: Depth | None = None
    rows: int = 1  # of a study, which share a baseline's work
    is_convex: bool = False  # in the loads, as a bound on their means must be to hold for the rows

    def __post_init__(self) -> None:
        if self.relaxation not in RELAXATIONS:
            raise InputError(f"--relaxation is {self.relaxation!r}. Use soc or sdp.")
        if self.relaxation == "soc" and self.solver and self.solver.lower() not in conic.SOLVERS:
            raise InputError(
                f"--solver {self.solver} cannot solve the cone relaxation. Use qoco or clarabel, "
                "or add --relaxation sdp for the solvers of CVXPY."
            )
        if (self.solver or "").lower() == "qoco" and not conic.has_qoco():
            raise InputError("--solver qoco is not installed on this platform. Use clarabel.")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"--gap is {self.gap:g}. Give a fraction below 1: 0.01 is 1%.")
        if self.time_limit is not None and not 0 < self.time_limit <= math.inf:
            raise InputError(f"--time-limit is {self.time_limit:g}. Give seconds above 0.")

    def check_fits(self, grid: Grid) -> None:
        if (
            self.relaxation == "sdp"
            and (count := int(grid.buses.in_service.sum())) > SDP_MOST_BUSES
        ):
            raise InputError(
                f"--relaxation sdp takes at most {SDP_MOST_BUSES:,} buses, and this grid has "
                f"{count:,}. Use --relaxation soc, which gives the same bound on a tree."
            )

    @property
    def is_asked(self) -> bool:
        """Whether the user asked for work on the gap."""
        return self.depth is None and (self.gap is not None or self.time_limit is not None)

    @property
    def is_default(self) -> bool:
        return (self.relaxation, self.solver) == ("soc", None)

    def at(self, depth: Depth, seconds: float | None = None, gap: float | None = None) -> "Method":
        """For a solve within a study. Here a time or a gap can only end the work early."""
        return replace(self, depth=depth, time_limit=seconds, gap=gap)

    def unasked(self, seconds: float | None = None) -> "Method":
        return self.at(self.depth or Depth.USUAL, seconds)

    def for_baseline(self, rows: int = 1) -> "Method":
        """For the AC grid of a study, whose bound decides whether a saving is certain."""
        is_usual = not self.is_asked and self.depth in (None, Depth.USUAL)
        return replace(self, depth=Depth.BASELINE, rows=rows) if is_usual else self

    def for_best_point(self, buses: int) -> "Method":
        """With this many buses in all states. On few, work on the gap can find a better point."""
        return self.at(Depth.USUAL if buses <= _SMALL else Depth.VERDICT)

    def for_means(self) -> "Method":
        """For the means of groups of rows. Branching and most cuts depend on the loads."""
        return replace(self.unasked(self.time_limit), is_convex=True)

    def deadline(self, started: float) -> float:
        return started + (self.time_limit or (_DEFAULT_SECONDS if self.is_asked else math.inf))


DEFAULT_METHOD = Method()
QUICK = Method(depth=Depth.POINT)


def is_large(grid: Grid) -> bool:
    """Whether short cuts are worth their while, and a second conic solver is not."""
    return len(grid.buses) > _SMALL


def cone_tolerance(model: Model) -> float | None:
    """The digits that the cones of such a grid are worth. None leaves them to the solver."""
    if len(model.forest.chords) and len(model.grid.buses) >= _FEW_BUSES:
        return _LOOP_TOLERANCE
    return _LARGE_TOLERANCE if is_large(model.grid) else None


def is_worth_a_core(model: Model) -> bool:
    return len(model.grid.buses) >= _WORTH_A_CORE


def is_worth_a_warm_start(model: Model, method: Method) -> bool:
    """On a small grid, the conic solver is quicker than NumPy. A solver that is named is used."""
    return method.is_default and is_large(model.grid) and not len(model.grid.converters)


@dataclass(frozen=True, eq=False)
class Effort:
    """What a method comes to on one model."""

    method: Method
    model: Model
    started: float

    @property
    def gap(self) -> float:
        return OPTIMAL_GAP if self.method.gap is None else self.method.gap

    @property
    def point_deadline(self) -> float:
        return self.started + (self.method.time_limit or math.inf)

    @property
    def measures_rank(self) -> bool:
        return self._depth > Depth.POINT

    @property
    def may_refute(self) -> bool:
        return self.method.is_asked or (
            self._depth > Depth.POINT and self._buses <= self._sdp_buses
        )

    @property
    def narrows(self) -> bool:
        return self._depth >= Depth.USUAL and not (self.method.is_convex and self.model.is_tree)

    @property
    def uses_sdp(self) -> bool:
        """Its factors fill in within a state only, so more states cost just their share."""
        fits = self.model.states.largest <= self._sdp_buses
        fits &= self._buses <= max(self._sdp_buses, _SDP_BUSES_IN_ALL)
        return self.method.is_asked or (self.narrows and fits and not self.model.is_tree)

    @property
    def columns(self) -> tuple[int, ...]:
        """Of U in V = U·Uᴴ, in the order tried."""
        columns = _COLUMNS if self.method.is_asked else _COLUMNS[:2]
        fitting = tuple(k for k in columns if k == 2 or self._buses * k**2 <= _MOST_SDP_ENTRIES)
        return fitting[1:] if self._buses <= _TINY else fitting

    def block_sizes(self) -> Iterator[int]:
        """Each size in turn, while the time that the last one took leaves room for the next."""
        expected = _SECONDS_A_TRIANGLE * len(self.model.forest.chords)
        goes_on = self.method.is_asked or self._buses <= _TINY
        for size in _BLOCK_BUSES if goes_on else _BLOCK_BUSES[:1]:
            if expected > self.seconds_left():
                break
            started = time.monotonic()
            yield size
            if size >= self._buses:
                break
            expected = _BLOCK_GROWTH * (time.monotonic() - started)

    def rounds(self) -> Iterable[int]:
        """Of bound tightening, each of which solves all states some twenty times."""
        if self.method.is_asked:
            return itertools.count()
        return range(_FREE_ROUNDS if self.model.is_tree and self._buses <= _SMALL else 0)

    def enough(self, value: float) -> float:
        """A bound that meets the gap. Unless that is the user's, the cheap last steps go on."""
        share = 0.1 if self._buses <= _SMALL else 0.5
        return value - self.gap * (share if self.method.gap is None else _NEARLY_ALL) * abs(value)

    def cutoff(self, value: float) -> float:
        """Tightening may pass over points that cost more, since they cannot break the target.

        Its boxes then collapse as the bound nears the target, and not only as it nears the value.
        """
        return value - _NEARLY_ALL * self.gap * abs(value) if self.method.is_asked else value

    def seconds_left(self) -> float:
        return self.method.deadline(self.started) - time.monotonic()

    def is_late(self) -> bool:
        return self.seconds_left() <= 0

    def is_over(self, value: float, bound: float) -> bool:
        return relative_gap(value, bound) <= self.gap or self.is_late()

    @property
    def _depth(self) -> Depth:
        return self.method.depth or Depth.USUAL

    @property
    def _buses(self) -> int:
        return len(self.model.grid.buses)

    @property
    def _sdp_buses(self) -> int:
        return _BASELINE_BUSES // self.method.rows if self._depth is Depth.BASELINE else _SMALL
