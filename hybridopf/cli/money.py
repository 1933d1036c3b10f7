"""The options that say what converters cost."""

from dataclasses import fields
from typing import Any

from hybridopf.cli import options
from hybridopf.studies.investment.money import Terms

money_options = options.together(
    options.option(
        "--cost-per-kw",
        type=options.NUMBER,
        help="Price of both converters of a link, in the case's currency.",
        default_text=f"{Terms.cost_per_kw:g}",
    ),
    options.option(
        "--cost-per-corridor",
        type=options.NUMBER,
        help="Paid once for each corridor whose size is above 0.",
        default_text=f"{Terms.cost_per_corridor:g}",
    ),
    options.option(
        "--years",
        type=options.NUMBER,
        help="Life of the converters.",
        default_text=f"{Terms.years:g}",
    ),
    options.option(
        "--discount-percent",
        type=options.PERCENT,
        help="Yearly discount rate.",
        default_text=f"{Terms.discount_percent:g}",
    ),
    options.option(
        "--upkeep-percent",
        type=options.PERCENT,
        help="Yearly upkeep, as a share of the investment.",
        default_text=f"{Terms.upkeep_percent:g}",
    ),
)


def terms(given: dict[str, Any]) -> dict[str, Any]:
    """The API's arguments for those that were given."""
    return {f.name: given[f.name] for f in fields(Terms) if given[f.name] is not None}
