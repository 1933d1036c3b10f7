"""The options that say what converters cost."""

from dataclasses import fields
from typing import Any

from hybridopf.cli import options
from hybridopf.studies.investment.money import Terms

money_options = options.together(
    options.number(
        "--cost-per-kw",
        "Price of both converters of a link, in the case's currency.",
        Terms.cost_per_kw,
    ),
    options.number(
        "--cost-per-corridor",
        "Paid once for each corridor whose size is above 0.",
        Terms.cost_per_corridor,
    ),
    options.number("--years", "Life of the converters.", Terms.years),
    options.number("--discount-percent", "Yearly discount rate.", Terms.discount_percent),
    options.number(
        "--upkeep-percent", "Yearly upkeep, as a share of the investment.", Terms.upkeep_percent
    ),
)


def terms(given: dict[str, Any]) -> dict[str, Any]:
    """The API's arguments for those that were given."""
    return {f.name: given[f.name] for f in fields(Terms) if given[f.name] is not None}
