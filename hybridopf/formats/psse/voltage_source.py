"""VSC DC lines, as links that may run either way."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.formats.psse.buses import Context
from hybridopf.formats.psse.records import few
from hybridopf.formats.sheets.columns import Sheet

_OFF, _HOLDS_VOLTAGE, _HOLDS_POWER = 0, 1, 2  # values of TYPE
_AT_POWER_FACTOR = 2  # a value of MODE
_NO_LIMIT = 9999.0
_LOSS_STEPS = 20  # of a fixed-point iteration; losses are a few percent, so each gains two digits


@dataclass(frozen=True)
class _Converters:
    """One end of every line. Currents are in kA."""

    bus: Ints
    kind: Floats
    set_value: Floats
    idle_mw: Floats
    mw_for_a_ka: Floats
    least_mw: Floats
    most_mva: Floats

    def loss(self, current: Floats) -> Floats:
        return np.maximum(self.idle_mw + self.mw_for_a_ka * abs(current), self.least_mw)


def voltage_source_sheet(context: Context) -> Sheet:
    """Two rows for each line. The first runs from converter 1, and has the reactive ranges."""
    lines, number = context.case["vscdc"], context.buses["bus"]
    one, two = (_converters(context, k) for k in "12")
    is_on = lines.codes("mdc", 1) == 1
    carries = is_on & (one.kind != _OFF) & (two.kind != _OFF)
    held_kv = np.where(one.kind == _HOLDS_VOLTAGE, one.set_value, two.set_value)
    lines.refuse(
        carries & ((one.kind == two.kind) | ~(held_kv > 0)),
        "one converter must hold a DC voltage above 0, and the other the power. Correct TYPE.",
    )
    r, most = lines.numbers("rdc", 0), np.minimum(one.most_mva, two.most_mva)
    given = np.where(carries, _scheduled(one, two, r, held_kv), 0)  # to each AC bus

    # The loss is linear in the power, and exact at rest and at the schedule, or else the rating.
    static = np.where(carries, one.loss(0 * r) + two.loss(0 * r), 0)
    is_idle = np.where(one.kind == _HOLDS_POWER, one.set_value, two.set_value) == 0
    typical = np.where(np.isfinite(most), most, context.base_mva)
    current = typical / held_kv
    at_rating = (one.loss(current) + two.loss(current) + r * current**2 - static) / typical
    share = np.where(is_idle, at_rating, (-given.sum(axis=0) - static) / -given.min(axis=0))
    # The first row runs as the schedule does, so that the stored point is exact.
    is_turned = given[0] > given[1]
    ends = [_terminal(context, "1", one, given[0]), _terminal(context, "2", two, given[1])]
    start = {key: np.where(is_turned, ends[1][key], ends[0][key]) for key in ends[0]}
    end = {key: np.where(is_turned, ends[0][key], ends[1][key]) for key in ends[0]}
    both = {
        "name": lines.texts("name"),
        "in_service": is_on,
        "loss_percent": np.where(carries, 100 * np.maximum(share, 0), 0),
        "p_max_mw": np.where(carries, most, 0),
    }
    forward = both | {"static_loss_mw": static, "p_mw": np.maximum(-given.min(axis=0), 0)}
    for name, terminal in (("from", start), ("to", end)):
        forward |= {key.format(name): values for key, values in terminal.items()}
    back = both | {"from": forward["to"], "to": forward["from"]}
    if is_on.any():
        context.notes.append(
            "VSC DC lines are dispatched freely either way. Their losses are linear in the power, "
            "and exact at their schedule. P and Q each have their own limit, and the limit on both "
            f"together is not applied: {few([repr(name) for name in both['name'][is_on]])}."
        )
    zeros = np.zeros(len(number[one.bus]))
    return {key: np.c_[values, back.get(key, zeros)].ravel() for key, values in forward.items()}


def _converters(context: Context, k: str) -> _Converters:
    lines = context.case["vscdc"]
    bus = context.place(lines, f"ibus{k}")
    by_current = np.sqrt(3) * context.buses["base_kv"][bus] * lines.numbers(f"imax{k}", 0) / 1e3
    limits = np.array([lines.numbers(f"smax{k}", 0), by_current])
    return _Converters(
        bus,
        kind=lines.codes(f"type{k}", _OFF, (0, 1, 2)),
        set_value=lines.numbers(f"dcset{k}", 0),
        idle_mw=lines.numbers(f"aloss{k}", 0) / 1e3,
        mw_for_a_ka=lines.numbers(f"bloss{k}", 0),
        least_mw=lines.numbers(f"minloss{k}", 0) / 1e3,
        most_mva=np.where(limits > 0, limits, np.inf).min(axis=0),
    )


def _scheduled(one: _Converters, two: _Converters, r: Floats, held_kv: Floats) -> Floats:
    """What each end gives to its AC bus. DCSET is that of the one that holds the power."""
    is_first = one.kind == _HOLDS_POWER
    power, current = np.where(is_first, one.set_value, two.set_value), np.zeros(len(r))
    for _ in range(_LOSS_STEPS):  # the current flows towards that end
        loss = np.where(is_first, one.loss(current), two.loss(current))
        current = (power + loss) / (held_kv - r * current)
    other = -held_kv * current - np.where(is_first, two.loss(current), one.loss(current))
    return np.where(is_first, [power, other], [other, power])


def _terminal(context: Context, k: str, own: _Converters, power: Floats) -> Sheet:
    """The columns of one end, with {} for its name."""
    lines = context.case["vscdc"]
    reach, factor = np.where(own.kind == _OFF, 0, own.most_mva), lines.numbers(f"acset{k}", 1)
    by_factor = abs(power) * np.sqrt(np.maximum(1 - factor**2, 0)) / np.where(factor, factor, 1)
    return {
        "{}": context.buses["bus"][own.bus],
        "q_min_{}_mvar": np.clip(lines.numbers(f"minq{k}", -_NO_LIMIT), -reach, reach),
        "q_max_{}_mvar": np.clip(lines.numbers(f"maxq{k}", _NO_LIMIT), -reach, reach),
        "q_{}_mvar": np.where(lines.numbers(f"mode{k}", 1) == _AT_POWER_FACTOR, by_factor, 0),
    }
