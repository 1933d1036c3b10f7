"""DC grids and converter stations as a case states them: by bus numbers, and in its units.

Each table's `extra` keeps its other columns. `lowering.py` turns them into the model.
"""

from dataclasses import dataclass, field

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.table import Table, column


@dataclass(frozen=True, eq=False, kw_only=True)
class DcBuses(Table):
    number: Ints = column(0)  # counted apart from the AC buses
    load_mw: Floats = column(0.0)
    v_min_pu: Floats = column(0.9)
    v_max_pu: Floats = column(1.1)
    v_min_is_assumed: Bools = column(False)  # the limit is ours, not the file's
    v_max_is_assumed: Bools = column(False)
    base_kv: Floats = column(0.0)
    v_pu: Floats = column(1.0)  # the stored operating point


@dataclass(frozen=True, eq=False, kw_only=True)
class DcLines(Table):
    from_bus: Ints = column(0)
    to_bus: Ints = column(0)
    r_pu: Floats = column(0.0)  # of one pole. With 0, the two voltages are not tied
    rating_mw: Floats = column(np.inf)  # of all poles; 0 means no capacity


@dataclass(frozen=True, eq=False, kw_only=True)
class Stations(Table):
    """AC bus → transformer → filter → reactor → terminal → converter → DC bus."""

    ac_bus: Ints = column(0)
    dc_bus: Ints = column(0)
    has_transformer: Bools = column(False)
    transformer_r_pu: Floats = column(0.0)
    transformer_x_pu: Floats = column(0.0)
    tap: Floats = column(1.0)
    has_filter: Bools = column(False)
    filter_b_pu: Floats = column(0.0)
    has_reactor: Bools = column(False)
    reactor_r_pu: Floats = column(0.0)
    reactor_x_pu: Floats = column(0.0)
    base_kv: Floats = column(0.0)
    # The losses a + b·I + c·I², for a current in kA
    loss_a_mw: Floats = column(0.0)
    loss_b_kv: Floats = column(0.0)
    loss_c_ohm: Floats = column(0.0)
    # At the terminal, where P and Q enter the converter
    v_min_pu: Floats = column(0.9)
    v_max_pu: Floats = column(1.1)
    v_min_is_assumed: Bools = column(False)  # the limit is ours, not the file's
    v_max_is_assumed: Bools = column(False)
    current_max_pu: Floats = column(np.inf)
    p_min_mw: Floats = column(-np.inf)
    p_max_mw: Floats = column(np.inf)
    q_min_mvar: Floats = column(-np.inf)
    q_max_mvar: Floats = column(np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class DcGenerators(Table):
    bus: Ints = column(0)
    p_min_mw: Floats = column(0.0)
    p_max_mw: Floats = column(np.inf)
    cost_quadratic: Floats = column(0.0)  # in $/h, of the MW
    cost_linear: Floats = column(0.0)
    cost_constant: Floats = column(0.0)


@dataclass(frozen=True, eq=False)
class DcGrid:
    buses: DcBuses
    lines: DcLines = field(default_factory=lambda: DcLines.of(0))
    stations: Stations = field(default_factory=lambda: Stations.of(0))
    generators: DcGenerators = field(default_factory=lambda: DcGenerators.of(0))
    poles: int = 2
