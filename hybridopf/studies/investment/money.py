"""What converters cost, and what an investment in them returns."""

import math
from dataclasses import dataclass

from hybridopf.errors import InputError

HOURS_A_YEAR = 8760
_MOST_YEARS = 1000


@dataclass(frozen=True)
class Terms:
    """Named as the options are.

    640, 40 and 1.5 are the Danish Energy Agency's 2025 figures for a converter pair, in euros, as
    listed in PyPSA's technology-data. 7% is our assumption.
    """

    cost_per_kw: float = 640.0
    cost_per_corridor: float = 0.0
    years: float = 40.0
    discount_percent: float = 7.0
    upkeep_percent: float = 1.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "years" and not 1 <= value <= _MOST_YEARS:
                raise InputError(
                    f"--years is {value:g}. Give the converters' life, from 1 to 1000."
                )
            if name.endswith("percent") and not 0 <= value <= 100:
                raise InputError(f"--{_option(name)} is {value:g}. Give 0 to 100.")
            if not 0 <= value < math.inf:
                raise InputError(f"--{_option(name)} is {value:g}. Give a cost of 0 or more.")

    @property
    def annuity(self) -> float:
        """The share of a sum that, paid at the end of each year, repays it with interest."""
        rate = self.discount_percent / 100
        # r / (1 − (1 + r)^−n)
        return rate / -math.expm1(-self.years * math.log1p(rate)) if rate else 1 / self.years

    def investment(self, mw: float, corridors: int) -> float:
        return self.cost_per_kw * 1000 * mw + self.cost_per_corridor * corridors

    def hourly(self, investment: float) -> float:
        return investment * (self.annuity + self.upkeep_percent / 100) / HOURS_A_YEAR


@dataclass(frozen=True)
class Returns:
    """Of building `mw` in so many corridors, for a `saving` on operation in $/h."""

    terms: Terms
    mw: float
    corridors: int
    saving: float

    @property
    def investment(self) -> float:
        return self.terms.investment(self.mw, self.corridors)  # K

    @property
    def yearly(self) -> float:
        upkeep = self.investment * self.terms.upkeep_percent / 100
        return self.saving * HOURS_A_YEAR - upkeep  # S − U

    @property
    def npv(self) -> float:
        return self.yearly / self.terms.annuity - self.investment

    @property
    def payback_years(self) -> float | None:
        return self.investment / self.yearly if self.yearly > 0 else None

    @property
    def break_even_cost_per_kw(self) -> float | None:
        if not self.mw:
            return None
        affordable = self.saving / self.terms.hourly(1.0)
        return (affordable - self.terms.cost_per_corridor * self.corridors) / (1000 * self.mw)


def _option(name: str) -> str:
    return name.replace("_", "-")
