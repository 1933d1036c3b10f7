"""Optimal power flow on hybrid AC/HVDC grids, with a certified gap to the global optimum."""

from typing import TYPE_CHECKING, Any

from hybridopf.errors import InputError

if TYPE_CHECKING:
    from hybridopf.api import (
        Grid,
        Result,
        capacity,
        check,
        compare,
        convert,
        plan,
        read,
        solve,
        write,
    )

__version__ = "0.1.1"
__all__ = [
    "Grid",
    "InputError",
    "Result",
    "capacity",
    "check",
    "compare",
    "convert",
    "plan",
    "read",
    "solve",
    "write",
]


def __getattr__(name: str) -> Any:
    """Load NumPy and the rest on first use, so that the command line starts without them."""
    if name not in __all__:
        raise AttributeError(f"module 'hybridopf' has no attribute {name!r}")
    from hybridopf import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
