"""The options of `outages`, which `--secure` and `flow` share."""

from typing import Any

from hybridopf.cli import options

_NAMES = ("redispatch_percent", "emergency_percent")


def outages_option(default: str) -> options.Decorator:
    return options.option(
        "--outages",
        metavar="WHICH",
        multiple=True,
        help="Any of branches, generators and stations, or @FILE with lines such as: line 7 + "
        "line 8. The file may also be a MATPOWER change table or a PSS/E .con file.",
        default_text=default,
    )


emergency_option = options.number(
    "--emergency-percent", "Ratings after an outage, as a share of the normal ones.", "100"
)
outage_options = options.together(
    outages_option("branches"),
    options.number(
        "--redispatch-percent",
        "How far each unit may move after an outage, as a share of its maximum.",
        "10",
    ),
    emergency_option,
)


def chosen(given: dict[str, Any]) -> dict[str, Any]:
    return {"outages": given["outages"] or None} | {name: given[name] for name in _NAMES}
