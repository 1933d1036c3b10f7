"""The climb that the searches share, on numbers that cost what they are."""

import math
from dataclasses import dataclass

import pytest

from hybridopf.studies.search import Judged, Search, batches
from hybridopf.studies.workers.workers import Workers


@dataclass
class Number(Judged):
    noise = 0.01
    value: float

    @property
    def merit(self):
        return 0, self.value


def climb(moves, judge=Number, deadline=math.inf):
    search = Search(Workers(), deadline)

    def neighbours(here):
        for batch in batches(moves.get(here.value, [])):
            yield search.judge_all(judge, batch)

    return search.climb(Number(100), neighbours).value, search.judged, search.ended


def test_the_best_of_the_first_batch_that_gains_is_taken():
    moves = {100: [*[101] * 8, 90, 80, *[101] * 6, 1], 80: [70], 90: [2]}
    assert climb(moves) == (70, 17, "complete")


def test_a_gain_within_the_noise_is_none():
    assert climb({100: [99.5]}) == (100, 1, "complete")


def test_nothing_is_judged_after_the_deadline():
    assert climb({100: [90]}, deadline=0) == (100, 0, "time_limit")


@pytest.mark.parametrize(
    ("stop", "ended"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "out_of_memory")]
)
def test_a_batch_that_is_stopped_still_gives_its_best(stop, ended):
    def judge(value):
        if value == 80:
            raise stop
        return Number(value)

    assert climb({100: [95, 90, 80, 70], 90: [1]}, judge) == (90, 2, ended)
