"""A search over spanning trees that swaps a DC corridor for an AC one on its loop."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.topology import Forest
from hybridopf.grid.trees import Chords, exchanges, forest_without
from hybridopf.studies.planning.judging import Option, Plan
from hybridopf.studies.search import BATCH, Search

_FRUITLESS_RESTARTS = 3

Move = tuple[int, int]  # the corridor that returns to AC, and the one converted instead


@dataclass
class Exchange:
    plan: Plan
    rank: Ints
    search: Search
    _bounds: dict[Chords, float] = field(default_factory=dict)  # of every tree judged
    _visited: set[Chords] = field(default_factory=set)

    def run(self, start: Option) -> None:
        """Descend, then again from the most promising trees passed by."""
        self._bounds[start.chords] = math.inf
        best, fruitless = self._descend(start), 0
        while fruitless < _FRUITLESS_RESTARTS:
            passed = [chords for chords in self._bounds if chords not in self._visited]
            passed.sort(key=self._bounds.__getitem__)
            if not (restart := self._judged(self.plan.judge, passed[:1])):
                break
            found = self._descend(restart[0])
            best, fruitless = (found, 0) if found.beats(best) else (best, fruitless + 1)

    def _descend(self, here: Option) -> Option:
        """Pass over the moves until a pass gains nothing. A failed move waits for the next."""
        while (found := self.search.climb(here, partial(self._neighbours, set()))) is not here:
            here = found
        return here

    def _neighbours(self, failed: set[Move], here: Option) -> Iterator[list[Option]]:
        self._visited.add(here.chords)
        judge = partial(self.plan.judge, to_beat=here.merit[1], near=here.relaxed)
        forest = forest_without(self.plan.judge.live, here.chords, len(self.rank))
        penalty = np.zeros(len(self.rank)) if here.dc_penalty is None else here.dc_penalty
        moves = sorted(exchanges(forest, self.rank), key=lambda m: penalty[m[1]] - penalty[m[0]])
        while moves := [move for move in moves if move not in failed]:
            singles = {_exchanged(here.chords, [move]): move for move in moves[:BATCH]}
            bundles = [_exchanged(here.chords, each) for each in _bundles(forest, moves, penalty)]
            untried = [chords for chords in (*bundles, *singles) if chords not in self._bounds]
            options = self._judged(judge, untried)
            helped = {option.chords for option in options if option.beats(here)}
            failed.update(move for chords, move in singles.items() if chords not in helped)
            yield options

    def _judged(self, judge: Callable[[Chords], Option], choices: list[Chords]) -> list[Option]:
        options = self.search.judge_all(judge, choices)
        for option in options:
            is_listed = any(option.chords == other.chords for other in self.plan.found)
            if option.status.is_valid and not is_listed:
                self.plan.found += (replace(option, relaxed=()),)
            bound = option.lower_bound
            self._bounds[option.chords] = math.inf if bound is None else bound
        return options


def _exchanged(chords: Chords, moves: Iterable[Move]) -> Chords:
    return chords ^ {corridor for move in moves for corridor in move}


def _bundles(forest: Forest, moves: list[Move], penalty: Floats) -> list[list[Move]]:
    """Promising moves taken together. None opens another's loop, so the result is a tree."""
    bundle: list[Move] = []
    chords, opened, on_loops = set[int](), set[int](), set[int]()
    for chord, other in moves:
        if penalty[other] >= penalty[chord]:
            break
        if chord in chords or other in on_loops:
            continue
        if opened.isdisjoint(loop := forest.loop_corridors(chord).tolist()):
            bundle.append((chord, other))
            chords.add(chord)
            opened.add(other)
            on_loops.update(loop)
    return [bundle[:size] for size in (len(bundle), len(bundle) // 3) if size > 1]
