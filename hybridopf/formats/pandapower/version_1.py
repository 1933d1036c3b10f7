"""The tables of pandapower 1.x in the terms of 2.0, from where pandapower converts them itself.

1.x counts in kW, and every power as drawn from the bus. pandapower's own conversion of it keeps
the signs of costs and of a DC line's Q limits, takes a cost of Q for one of P, and has no curves.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.formats.pandapower.elements import (
    COST_COLUMNS,
    PREFIX,
    Release,
    as_numbers,
    flags,
    numbers,
)
from hybridopf.formats.sheets.columns import NAN, shown

SIGNED_COSTS = (1, 6)  # from this release on, a source's cost is written with a minus sign
_COMPLEX_TAPS = (1, 5)  # before, a tap's angle step was a pure phase shift on top of its ratio
_KILO = 1e3
_OLD_COSTS = ("polynomial_cost", "piecewise_linear_cost")
_SOURCES = ("ext_grid", "gen", "sgen")


def from_version_1(
    members: Mapping[str, Any], release: Release, notes: list[str]
) -> dict[str, Any]:
    import pandas as pd

    new = {key: value for key, value in members.items() if key not in ("sn_kva", *_OLD_COSTS)}
    new |= {"version": "2.0.0", "format_version": "2.0.0"}
    new["sn_mva"] = float(members.get("sn_kva", _KILO)) / _KILO
    for key, frame in new.items():
        if isinstance(frame, pd.DataFrame):
            new[key] = _table(key, frame.copy(), release)
    if "bus_geodata" in new:  # pandapower converts the two together
        new.setdefault("line_geodata", pd.DataFrame({"coords": []}))
    notes.append("This is a network of pandapower 1.x: its kW and its signs were converted.")
    polynomials, curves = (members.get(key, pd.DataFrame()) for key in _OLD_COSTS)
    if len(polynomials):
        new["poly_cost"] = pd.DataFrame(_polynomials(polynomials, release))
    if len(curves):
        new["pwl_cost"] = pd.DataFrame([_curve(cost, release) for cost in curves.itertuples()])
    if len(polynomials) or len(curves):
        style = "1.6, where a source's price is negative"
        if release < SIGNED_COSTS:
            style = "up to 1.5, where a source's price is positive"
        notes.append(f"Costs have the signs of pandapower {style}.")
    return new


def _kilo_to_mega(key: str, frame: Any) -> None:
    """Rename and rescale the columns in kW and its kin. 2.0 keeps only pfe_kw as it is."""
    for column in frame.columns.intersection(["cost_per_kw", "cost_per_kvar"]):
        if numbers(frame, column, 0).any():
            raise InputError(
                f"{key}.{column} is a cost from pandapower's first releases, which is not read. "
                "Load the network in pandapower, check its costs, and save it again."
            )
        del frame[column]
    for column in frame.columns.drop("pfe_kw", errors="ignore"):
        if (name := re.sub(r"_k(w|var|va|wh)$", r"_m\1", column)) != column:
            frame[name] = as_numbers(key, frame, column) / _KILO
            del frame[column]


def _table(key: str, frame: Any, release: Release) -> Any:
    _kilo_to_mega(key, frame)
    if key in _SOURCES:
        frame = _reversed(frame, "p_mw", "q_mvar")
    if key == "dcline":
        frame = _reversed(frame, "q_from_mvar", "q_to_mvar")
    if key == "load":  # where one is missing, pandapower would clear the other
        for column in ("const_z_percent", "const_i_percent"):
            frame[column] = numbers(frame, column, 0)
    if "controllable" in frame:  # a gap must not turn into True
        frame["controllable"] = flags(frame, "controllable", key == "gen")
    if key in ("trafo", "trafo3w"):
        for column in ("tp_pos", "tp_mid", "tp_st_percent", "tp_st_degree"):
            frame[column] = numbers(frame, column, NAN)
    if key == "trafo" and "tp_side" in frame:
        _fix_phase_shifts(frame, release)
    return frame


def _reversed(frame: Any, *powers: str) -> Any:
    """Count these powers as given to the bus, which also swaps their limits."""
    new_name: dict[str, str] = {}
    for power in powers:
        low, high = f"min_{power}", f"max_{power}"
        new_name |= {power: power, low: high, high: low}
    for column in frame.columns.intersection(list(new_name)):
        frame[column] = 0.0 - frame[column]
    return frame.rename(columns=new_name)


def _fix_phase_shifts(trafos: Any, release: Release) -> None:
    """Add the taps that only turn the phase to shift_degree. pandapower would mistake them."""
    steps = np.nan_to_num(trafos.tp_pos - trafos.tp_mid)
    percent, degrees = (numbers(trafos, f"tp_st_{unit}", 0) for unit in ("percent", "degree"))
    is_ideal = flags(trafos, "tp_phase_shifter", False)
    shifts = is_ideal | (release < _COMPLEX_TAPS)
    by_percent = 2 * np.degrees(np.arcsin(steps * percent / 200))
    angle = np.where(is_ideal & (degrees == 0), by_percent, steps * degrees)
    direction = np.select([trafos.tp_side == "hv", trafos.tp_side == "lv"], [1, -1])
    trafos["shift_degree"] = numbers(trafos, "shift_degree", 0) + shifts * direction * angle
    trafos.loc[shifts, "tp_st_degree"] = NAN
    trafos.loc[is_ideal, "tp_st_percent"] = NAN


def _sign(cost: Any, release: Release) -> int:
    """The factor with which the OPF of 1.x took a polynomial of the power given to the bus."""
    if cost.type not in COST_COLUMNS:
        raise InputError(
            f"the cost of {_element(cost)} has the type {shown(cost.type)}. Give 'p' or 'q'."
        )
    if cost.element_type in ("load", "dcline"):
        return -1
    sign_of_p = -1 if release >= SIGNED_COSTS else 1
    return -sign_of_p if cost.type == "q" else sign_of_p


def _polynomials(costs: Any, release: Release) -> list[dict[str, Any]]:
    """One row for each element, where 1.x had one for P and one for Q."""
    rows: dict[tuple[Any, Any], dict[str, Any]] = {}
    for cost in costs.itertuples():
        terms = np.trim_zeros(_values(cost, "c"), "f") * _sign(cost, release)
        if len(terms) > 3:
            raise InputError(
                f"the cost of {_element(cost)} has degree {len(terms) - 1}. Give at most 2."
            )
        # All but the sources count what they draw.
        per_mw = _KILO if cost.element_type in _SOURCES else -_KILO
        terms = np.r_[np.zeros(3 - len(terms)), terms] * [per_mw**2, per_mw, 1] + 0.0
        row = rows.setdefault((cost.element_type, cost.element), {})
        if COST_COLUMNS[cost.type][0] in row:
            raise InputError(f"{_element(cost)} has two costs. Keep one.")
        row |= dict(zip(COST_COLUMNS[cost.type], terms, strict=True))
    free = dict.fromkeys((*COST_COLUMNS["p"], *COST_COLUMNS["q"]), 0.0)
    return [{"et": kind, "element": at, **free, **row} for (kind, at), row in rows.items()]


def _curve(cost: Any, release: Release) -> dict[str, Any]:
    """The points are of the power drawn, so their sign is the opposite of a polynomial's."""
    x, y = _values(cost, "p") / _KILO, _values(cost, "f") * -_sign(cost, release)
    if len(x) != len(y) or len(x) < 2 or (np.diff(x) <= 0).any():
        raise InputError(
            f"the cost of {_element(cost)} is no curve. Give two or more points with rising powers."
        )
    if cost.element_type in _SOURCES:
        x, y = 0.0 - x[::-1], y[::-1]
    slopes = np.diff(y) / np.diff(x)
    return {
        "et": cost.element_type,
        "element": cost.element,
        "power_type": cost.type,
        "points": np.c_[x[:-1], x[1:], slopes].tolist(),
        f"{PREFIX}offset": y[0] - slopes[0] * x[0],
    }


def _values(cost: Any, column: str) -> Any:
    try:
        values = np.array(getattr(cost, column), float).ravel()
    except (ValueError, TypeError):
        values = np.array([NAN])
    if not np.isfinite(values).all():
        raise InputError(
            f"the cost of {_element(cost)}: {column} is not a list of numbers. Correct it."
        )
    return values


def _element(cost: Any) -> str:
    return f"{cost.element_type} {shown(cost.element).removesuffix('.0')}"
