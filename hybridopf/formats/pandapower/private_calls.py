"""The calls into pandapower's private functions, which any release of it may change."""

from typing import Any

from hybridopf.errors import InputError
from hybridopf.formats.pandapower.checks import DC_TABLES
from hybridopf.formats.pandapower.elements import flags

_TESTED = "pandapower>=3.0,<3.6"


def passive_model(net: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """pandapower's tables for the AC network without its sources, with every row in them."""
    from pandapower.auxiliary import _init_runopp_options, pandapowerNet
    from pandapower.create import create_ext_grid
    from pandapower.pd2ppc import _pd2ppc

    passive = pandapowerNet(net)
    for table in ("gen", "ext_grid", "sgen", "storage", "dcline", "poly_cost", "pwl_cost"):
        passive[table] = net[table].iloc[:0].copy()
    for table in net.keys() & {*DC_TABLES, "source_dc"}:
        passive[table] = net[table].iloc[:0].copy()
    create_ext_grid(passive, net.bus.in_service.idxmax())  # pandapower insists on a slack
    fixed = net.load[~flags(net.load, "controllable", False)]
    passive.load = fixed.drop(columns="controllable", errors="ignore")
    _init_runopp_options(
        passive,
        calculate_voltage_angles=True,
        check_connectivity=False,
        switch_rx_ratio=2,
        delta=0,
        init="flat",
        numba=False,
        trafo3w_losses="hv",
    )
    ppc, _ = _pd2ppc(passive)
    lookups = passive._pd2ppc_lookups
    switches = passive._impedance_bb_switches.astype(bool)
    net["impedance_switch"] = net.switch[switches]
    return ppc, lookups


def incompatible(error: Exception) -> InputError:
    """The error for a failure that is the installed release's, and not the network's."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        release = f"pandapower {version('pandapower')} with pandas {version('pandas')}"
    except PackageNotFoundError:
        release = "pandapower as installed here"
    return InputError(
        f"hybridopf cannot use {release} ({cause(error)}). Upgrade hybridopf, or install releases "
        f'that it is tested with: pip install "{_TESTED}" "pandas<3".'
    )


def cause(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:200]}"
