"""The choices that, with the tables, define the problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hybridopf.errors import InputError

FLOW_LIMITS = ("current", "mva")

# For each number: its least value, whether that value is allowed, and the value it stays below.
_RANGES = {
    "loss_percent": (0.0, True, 100.0),
    "uprate_percent": (-100.0, False, math.inf),
    "q_percent": (0.0, True, math.inf),
    "max_drop_percent": (0.0, False, 100.0),
    "max_angle_deg": (0.0, False, 90.0),
    "cost_weight": (0.0, True, math.inf),
    "loss_weight": (0.0, True, math.inf),
}


@dataclass(frozen=True)
class Settings:
    """Named as the command line's options are, and in their units."""

    flow_limit: str = "current"
    loss_percent: float = 3.5
    uprate_percent: float = 0.0
    q_percent: float = 0.0
    max_drop_percent: float | None = None  # None: each branch's own limit
    max_angle_deg: float | None = None
    cost_weight: float = 1.0
    loss_weight: float = 1e-6  # $/MWh
    lower_bounds: bool = True
    # Whether a branch with no angle limit gets the assumed one. The AC grid of a study does not.
    default_angle_limit: bool = True


def check_settings(stated: Mapping[str, Any]) -> None:
    """Refuse an unknown setting, or a value out of its range."""
    known = [spec.name for spec in fields(Settings)]
    for name, value in stated.items():
        if name not in known:
            raise InputError(f"there is no setting {name!r}. Use one of: {', '.join(known)}.")
        if name in _RANGES:
            _check_number(name, value)
        elif name == "flow_limit" and value not in FLOW_LIMITS:
            raise InputError(f"--flow-limit is {value!r}. Use 'current' or 'mva'.")
        elif name != "flow_limit" and not isinstance(value, bool):
            raise InputError(f"the setting {name} is {value!r}. Use true or false.")


def _check_number(name: str, value: Any) -> None:
    low, may_equal, high = _RANGES[name]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and (low <= value if may_equal else low < value) and value < high:
        return
    allowed = f"of at least {low:g}" if may_equal else f"above {low:g}"
    if high < math.inf:
        allowed += f" and below {high:g}"
    shown = f"{value:g}" if isinstance(value, float) else repr(value)
    raise InputError(f"--{name.replace('_', '-')} is {shown}. Give a number {allowed}.")
