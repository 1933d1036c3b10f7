"""The tables of DC grids and converter stations: in a solve's record, and on its page."""

from hybridopf.opf.raising import DcResults
from hybridopf.output.page import Column, Page
from hybridopf.output.record import Columns, columns

DC_COLUMNS = {
    "dc_buses": "bus name v_pu price_p",
    "dc_lines": "row from to name p_from_mw p_to_mw loading_percent",
    "stations": "row name ac_bus dc_bus p_ac_mw q_ac_mvar p_dc_mw loss_mw "
    "terminal_v_pu loading_percent",
    "dc_generators": "row bus name pg_mw",
}
DC_TITLES = {
    "stations": "Converter stations",
    "dc_buses": "DC buses",
    "dc_lines": "DC lines",
    "dc_generators": "DC generators",
}


def dc_grid_tables(found: DcResults, base: float) -> dict[str, Columns]:
    grid, to_ac, to_dc = found.grid, found.to_ac * base, found.to_dc * base
    buses, lines, stations, units = grid.buses, grid.lines, grid.stations, grid.generators
    return {
        "dc_buses": columns(
            bus=buses.number, name=buses.name, v_pu=found.voltage, price_p=found.price / base
        ),
        "dc_lines": columns(
            row=lines.row,
            from_=lines.from_bus,
            to=lines.to_bus,
            name=lines.name,
            p_from_mw=found.line_power[0] * base,
            p_to_mw=found.line_power[1] * base,
            loading_percent=found.line_loading,
        ),
        "stations": columns(
            row=stations.row,
            name=stations.name,
            ac_bus=stations.ac_bus,
            dc_bus=stations.dc_bus,
            p_ac_mw=to_ac.real,
            q_ac_mvar=to_ac.imag,
            p_dc_mw=to_dc,
            loss_mw=-to_ac.real - to_dc,
            terminal_v_pu=found.terminal_voltage,
            loading_percent=found.station_loading,
        ),
        "dc_generators": columns(
            row=units.row, bus=units.bus, name=units.name, pg_mw=found.output * base
        ),
    }


def write_dc_table(page: Page, found: DcResults, name: str, table: Columns) -> None:
    marks = {key: list(values) for key, values in found.at_limit.items()}
    layout = {
        "stations": (
            *(Column("row", "k"), Column("ac_bus", "AC bus"), Column("dc_bus", "DC bus")),
            Column("p_ac_mw", "P to AC", "MW", ".2f", marks["station_p"]),
            Column("q_ac_mvar", "Q to AC", "MVAr", ".2f", marks["station_q"]),
            *(Column("p_dc_mw", "P to DC", "MW", ".2f"), Column("loss_mw", "loss", "MW", ".2f")),
        ),
        "dc_buses": (
            *(Column("bus", "n"), Column("v_pu", "U", "p.u.", ".3f", marks["voltage"])),
            Column("price_p", "price", "$/MWh", ".3f"),
        ),
        "dc_lines": (
            *(Column("row", "k"), Column("from", "from"), Column("to", "to")),
            *(Column("p_from_mw", "P from", "MW", ".2f"), Column("p_to_mw", "P to", "MW", ".2f")),
            Column("loading_percent", "loading", "%", ".1f", marks["line"]),
        ),
        "dc_generators": (
            *(Column("row", "row"), Column("bus", "DC bus")),
            Column("pg_mw", "P", "MW", ".2f", marks["output"]),
        ),
    }[name]
    page.heading(DC_TITLES[name])
    page.table(table, [*layout, Column("name", "name", digits="<")])
