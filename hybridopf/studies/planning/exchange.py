"""A search over spanning trees that swaps a DC corridor for an AC one on its loop."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.topology import Forest
from hybridopf.grid.trees import Chords, exchanges, forest_without
from hybridopf.studies.planning.judging import Option, Plan
from hybridopf.studies.workers.workers import Workers

_BATCH = 8  # exchanges judged before one is taken, however many workers there are
_FRUITLESS_RESTARTS = 3

Move = tuple[int, int]  # the corridor that returns to AC, and the one converted instead


class _TimeIsUpError(Exception):
    pass


@dataclass
class Exchange:
    plan: Plan
    rank: Ints
    workers: Workers
    deadline: float
    _bounds: dict[Chords, float] = field(default_factory=dict)  # of every tree judged
    _visited: set[Chords] = field(default_factory=set)

    def search(self, start: Option) -> bool:
        """Descend, then again from the most promising trees passed by. False if time ran out."""
        try:
            best, fruitless = self._descend(start), 0
            while fruitless < _FRUITLESS_RESTARTS:
                passed = [chords for chords in self._bounds if chords not in self._visited]
                if not passed:
                    break
                (restart,) = self._judge([min(passed, key=self._bounds.__getitem__)], None)
                found = self._descend(restart)
                best, fruitless = (found, 0) if found.beats(best) else (best, fruitless + 1)
        except _TimeIsUpError:
            return False
        return True

    def _descend(self, here: Option) -> Option:
        """Take better neighbours until none is left. A failed move waits for the next pass."""
        failed: set[Move] = set()
        improved = False
        while True:
            self._visited.add(here.chords)
            forest = forest_without(self.plan.judge.live, here.chords, len(self.rank))
            penalty = np.zeros(len(self.rank)) if here.dc_penalty is None else here.dc_penalty
            moves = [move for move in exchanges(forest, self.rank) if move not in failed]
            moves.sort(key=lambda move: penalty[move[1]] - penalty[move[0]])
            if not moves and not improved:
                return here
            if not moves:
                failed, improved = set(), False
                continue
            bundles = _bundles(forest, moves, penalty) + [[move] for move in moves[:_BATCH]]
            choices = dict.fromkeys(_exchanged(here.chords, bundle) for bundle in bundles)
            fresh = [c for c in choices if c not in self._bounds and c not in self._visited]
            better = [option for option in self._judge(fresh, here) if option.beats(here)]
            helped = {option.chords for option in better}
            failed |= {m for m in moves[:_BATCH] if _exchanged(here.chords, [m]) not in helped}
            if better:
                here, improved = min(better, key=lambda option: option.merit), True

    def _judge(self, choices: list[Chords], beside: Option | None) -> list[Option]:
        options = []
        for option in self.plan.judge_all(choices, beside, self.workers, self.deadline):
            options.append(option)
            is_listed = any(option.chords == other.chords for other in self.plan.found)
            if option.status.is_valid and not is_listed:
                self.plan.found += (replace(option, relaxed=()),)
            bound = option.lower_bound
            self._bounds[option.chords] = math.inf if bound is None else bound
        if len(options) < len(choices):
            raise _TimeIsUpError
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
