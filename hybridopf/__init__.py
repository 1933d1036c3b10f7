"""Optimal power flow on hybrid AC/HVDC grids, with a certified gap to the global optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from hybridopf.errors import InputError

if TYPE_CHECKING:
    from hybridopf.api.capacity import capacity
    from hybridopf.api.check import check
    from hybridopf.api.compare import compare
    from hybridopf.api.convert import convert, write
    from hybridopf.api.flow import flow
    from hybridopf.api.inputs import read
    from hybridopf.api.invest import invest
    from hybridopf.api.outages import outages
    from hybridopf.api.plan import plan
    from hybridopf.api.report import report
    from hybridopf.api.result import Result
    from hybridopf.api.solve import solve
    from hybridopf.api.sweep import sweep
    from hybridopf.api.verify import verify
    from hybridopf.grid.model import Grid

__version__ = "0.2.0"
__all__ = [
    "Grid",
    "InputError",
    "Result",
    "capacity",
    "check",
    "compare",
    "convert",
    "flow",
    "invest",
    "outages",
    "plan",
    "read",
    "report",
    "solve",
    "sweep",
    "verify",
    "write",
]
# Any other name is in the file of api/ that is called after it.
_HOMES = {
    "Grid": "grid.model",
    "Result": "api.result",
    "read": "api.inputs",
    "write": "api.convert",
}


def __getattr__(name: str) -> Any:
    """Load NumPy and the rest on first use, so that the command line starts without them."""
    if name not in __all__:
        raise AttributeError(f"module 'hybridopf' has no attribute {name!r}")
    home = _HOMES.get(name, f"api.{name}")
    return getattr(importlib.import_module(f"hybridopf.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
