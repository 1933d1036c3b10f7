"""A few of the grids that `benchmarks/hostile.py` tries by the thousand."""

import pytest

from hybridopf.opf.bounds.multipliers import MultiplierProof
from tests.refutation import false_claims

ONCE_REFUTED = (
    1855,  # `outages` started from a dearer optimum than `solve` finds
    2925,  # a size that was rounded up took too much of the fixed cost off a total
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [*range(36), *ONCE_REFUTED])
def test_no_claim_is_refuted(seed):
    assert false_claims(seed) == []


def test_a_bound_that_is_too_high_would_be_caught(monkeypatch):
    monkeypatch.setattr(MultiplierProof, "bound", lambda *_, **__: 1e9)
    assert any(false_claims(seed) for seed in range(6))
