"""The buses of a PSS/E case, with the loads and shunts at them."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.formats.psse.records import PsseCase, Records, few
from hybridopf.formats.sheets.columns import NAN, Sheet, completed, places
from hybridopf.grid.topology import join_buses

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
ONLY_A_CHANGE = "IC is 1, so this file only changes another case. Save the whole case."
_ASSUMED_RANGE = 0.9, 1.1


@dataclass(frozen=True)
class Context:
    """What every element's reader needs."""

    case: PsseCase
    base_mva: float
    buses: Sheet  # as the file names them, before any is merged or a star point is added
    notes: list[str]

    def place(self, records: Records, name: str, wanted: Bools | bool = True) -> Ints:
        """The bus in this field. A minus sign only marks the metered end."""
        numbers = abs(records.numbers(name, None if wanted is True else 0))
        found = places(self.buses["bus"], numbers)
        if (is_unknown := (found < 0) & wanted).any():
            cause = f"bus {numbers[is_unknown][0]:.15g} is not in the bus data"
            remedy = ONLY_A_CHANGE if self.case.is_change else "Add it, or correct the number."
            records.refuse(is_unknown, f"{cause}. {remedy}")
        return found

    def limits(self, rating_mva: Floats, units: str) -> Sheet:
        """A rating as the case means it: in MVA, or as the current of so many MVA at 1 p.u."""
        most = np.where(rating_mva == 0, np.inf, rating_mva)
        if self.case.head.numbers(units, 0)[0] <= 0:
            return {"rating_mva": most, "rated_in_mva": np.isfinite(most)}
        return dict.fromkeys(("current_max_from_pu", "current_max_to_pu"), most / self.base_mva)


def bus_sheet(records: Records, notes: list[str]) -> Sheet:
    number, kind = records.numbers("ibus"), records.codes("ide", LOAD_BUS, (1, 2, 3, 4))
    is_twice = places(number, number) != np.arange(len(number))
    records.refuse(is_twice, "its number stands twice. Give each bus its own.")
    sheet = {
        "bus": number,
        "name": records.texts("name"),
        "in_service": kind != ISOLATED_BUS,
        "reference": kind == SWING_BUS,
        "holds_voltage": np.isin(kind, (GENERATOR_BUS, SWING_BUS)),
        "base_kv": records.numbers("baskv", 0),
        "area": records.numbers("area", 1),
        "zone": records.numbers("zone", 1),
        "vm_pu": records.numbers("vm", 1),
        "va_deg": records.numbers("va", 0),
        "shunt_mw": records.numbers("gl", 0),
        "shunt_mvar": records.numbers("bl", 0),
    }
    for end, name, assumed in zip(("min", "max"), ("nvlo", "nvhi"), _ASSUMED_RANGE, strict=True):
        stated = records.numbers(name, NAN)
        sheet[f"v_{end}_is_assumed"] = ~(stated > 0)
        sheet[f"v_{end}_pu"] = np.where(stated > 0, stated, assumed)
    if count := int((sheet["v_min_is_assumed"] | sheet["v_max_is_assumed"]).sum()):
        which = "The file gives no voltage limits" if count == len(number) else ""
        notes.append(
            f"{which or f'{count:,} buses lack voltage limits'}, so {_ASSUMED_RANGE[0]:g} to "
            f"{_ASSUMED_RANGE[1]:g} p.u. is assumed."
        )
    return completed("buses", sheet)


def add_loads(context: Context) -> None:
    loads, buses = context.case["load"], context.buses
    bus, is_on = context.place(loads, "ibus"), loads.codes("stat", 1) == 1

    def part(active: str, reactive: str) -> np.ndarray:
        return (loads.numbers(active, 0) + 1j * loads.numbers(reactive, 0)) * is_on

    by_current, by_admittance = part("ip", "iq"), part("yp", "yq")  # YQ < 0 is inductive
    generated = part("dgenp", "dgenq") * (loads.codes("dgenm", 0) == 1)
    _add(buses, "load", bus, part("pl", "ql") + by_current * buses["vm_pu"][bus] - generated)
    _add(buses, "shunt", bus, by_admittance)
    for power, how in (
        (by_current, "Constant-current loads are read as constant power, at the stored voltage"),
        (
            by_admittance,
            "Constant-admittance loads are read as shunts, which count as losses and never scale",
        ),
        (generated, "Distributed generation is taken off its load"),
    ):
        if len(at := np.unique(buses["bus"][bus[power != 0]]).astype(int)):
            context.notes.append(f"{how}: at bus {few(at.tolist())}.")


def add_shunts(context: Context) -> None:
    fixed, switched = context.case["fixshunt"], context.case["swshunt"]
    for records, admittance in (
        (fixed, fixed.numbers("gl", 0) + 1j * fixed.numbers("bl", 0)),
        (switched, 1j * switched.numbers("binit", 0)),
    ):
        bus = context.place(records, "ibus")
        _add(context.buses, "shunt", bus, admittance * records.codes("stat", 1))


def _add(buses: Sheet, kind: str, bus: Ints, power: np.ndarray) -> None:
    np.add.at(buses[f"{kind}_mw"], bus, power.real)
    np.add.at(buses[f"{kind}_mvar"], bus, power.imag)


def merged(buses: Sheet, one_end: Ints, other_end: Ints) -> tuple[Sheet, Floats]:
    """The buses with these pairs made one, under the lowest number, and each old bus's number."""
    size, group = len(buses["bus"]), join_buses(len(buses["bus"]), one_end, other_end)[0]
    lowest = np.full(size, np.inf)
    np.minimum.at(lowest, group, buses["bus"])
    number = lowest[group]
    lead, joined = places(buses["bus"], number), {k: v.copy() for k, v in buses.items()}
    for key in ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar"):
        joined[key] = np.bincount(lead, buses[key], size)
    for key in ("reference", "holds_voltage"):
        joined[key] = np.bincount(lead, buses[key], size) > 0
    # The tightest limit that is stated counts, and an assumed one only where none is.
    for end, tighter in (("min", np.fmax), ("max", np.fmin)):
        stated, is_assumed = np.full(size, NAN), buses[f"v_{end}_is_assumed"]
        tighter.at(stated, lead, np.where(is_assumed, NAN, buses[f"v_{end}_pu"]))
        joined[f"v_{end}_is_assumed"] = np.isnan(stated)
        joined[f"v_{end}_pu"] = np.where(np.isnan(stated), buses[f"v_{end}_pu"], stated)
    return {key: values[number == buses["bus"]] for key, values in joined.items()}, number
