"""A quick estimate of one choice of links, and of what a further link would gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid.conversion import convert
from hybridopf.grid.demand import Scenario
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import resize
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.sizing import Estimate, estimate, pose_sizes
from hybridopf.studies.planning.choosing import CorridorChooser
from hybridopf.studies.search import Judged


@dataclass(frozen=True)
class Choice:
    linked: frozenset[int] = frozenset()  # corridors that get a link
    opened: frozenset[int] = frozenset()

    @property
    def changed(self) -> frozenset[int]:
        return self.linked | self.opened


@dataclass(frozen=True, eq=False)
class Trial(Judged):
    noise = 1e-5
    choice: Choice
    total: float = math.inf  # on the search's scenarios
    mw: float = 0.0
    # For each corridor that is AC, what the prices say a link would gain, and opening it, in $/h.
    link_gain: Floats | None = None
    opening_gain: Floats | None = None

    @property
    def merit(self) -> tuple[int, float]:
        return 0, self.total


@dataclass(frozen=True, eq=False)
class Appraiser(CorridorChooser):
    """Everything that a worker needs to judge a choice."""

    scenarios: Sequence[Scenario]
    terms: Terms
    allows_opening: bool

    def grid_of(self, choice: Choice) -> Grid:
        converted = convert(self.grid, self.names(choice.changed))
        return resize(converted, dict.fromkeys(self.names(choice.opened), 0.0))

    def __call__(self, choice: Choice, deadline: float = math.inf) -> Trial:
        """A corridor whose best size is 0 stays AC after all, unless it may be opened."""
        sizes = pose_sizes(self.grid_of(choice), self.scenarios, self.terms)
        if (found := estimate(sizes, deadline)) is None:
            return Trial(choice)
        linked = map(frozenset, sizes.sizes.links.corridors)
        size_of = dict(zip(linked, found.sizes_mw, strict=True))
        named = zip(sorted(choice.linked), self.names(choice.linked), strict=True)
        unbuilt = frozenset(k for k, name in named if size_of[frozenset(name)] == 0)
        if unbuilt and not self.allows_opening:
            return self(Choice(choice.linked - unbuilt), deadline)
        choice = Choice(choice.linked - unbuilt, choice.opened | unbuilt)
        return Trial(choice, found.total, float(found.sizes_mw.sum()), *self._gains(found))

    def _gains(self, found: Estimate) -> tuple[Floats, Floats]:
        grid, audit, settings = found.model.grid, found.found.audit, self.grid.settings
        active, reactive = found.found.iterate.equalities[np.array(found.model.balance_rows)]
        price = (active + 1j * reactive) * found.model.program.unit  # weighted by the scenarios
        at_from, at_to = price[grid.ac.from_bus], price[grid.ac.to_bus]
        circuit = np.searchsorted(self.live.ac.row, grid.ac.row)

        def summed(values: Floats) -> Floats:
            return np.bincount(circuit, values, len(self.live.ac)).astype(float)

        # A line takes power at each end, at that end's price. Opening it saves that.
        opening = summed((at_from.conj() * audit.power_from + at_to.conj() * audit.power_to).real)
        arriving, ends = 1 - settings.loss_percent / 100, np.array([at_from.real, at_to.real])
        trade = np.maximum((arriving * ends[::-1] - ends).max(axis=0), 0)
        support = settings.q_percent / 100 * (abs(at_from.imag) + abs(at_to.imag))
        charge = self.terms.hourly(self.terms.investment(grid.base_mva, 0))
        margin = summed(trade + support) - charge  # for each p.u. of size
        # Prices move as a link grows, so it is taken at about the size of today's flow.
        weights = found.model.states.weights[found.model.states.state_of("ac")]
        flow = summed(abs(audit.power_from) * weights)
        size = np.minimum(np.where(margin > 0, 1.5, 0.5) * flow, self.live.ac.rating)
        return self.corridors.total(opening + margin * size), self.corridors.total(opening)
