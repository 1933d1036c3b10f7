"""One transformer, stated under every code, against answers computed here and by pypowsybl."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve

import hybridopf
from hybridopf.errors import InputError
from tests.formats.psse.samples import raw_grid, raw_text

BASE_KV, NOMINAL_KV, SET_KV = (220, 66, 11), (231, 63, 11.5), (224.4, 64.9, 11.2)
OWN_MVA, SHIFTS = (160, 70, 45), (4, 0, -30)
IMPEDANCES = (0.003 + 0.07j, 0.006 + 0.11j, 0.008 + 0.16j)  # 1-2, 2-3 and 3-1, on 100 MVA
MAGNETISING, LOADS = 0.0008 - 0.005j, (0, 0.6 + 0.2j, 0.15 + 0.05j)
CODES = list(itertools.product((2, 3), (1, 2, 3), (1, 2, 3), (1, 2)))


def sections(count, cw, cz, cm, status=1, table=0):
    pairs = []
    for z, mva in list(zip(IMPEDANCES, OWN_MVA, strict=True))[: 1 if count == 2 else 3]:
        own = z * mva / 100
        stated = {1: (z.real, z.imag), 2: (own.real, own.imag), 3: (own.real * mva * 1e6, abs(own))}
        pairs.append("{},{},{}".format(*stated[cz], mva))
    at_nominal = MAGNETISING * (NOMINAL_KV[0] / BASE_KV[0]) ** 2
    measured = at_nominal.real * 100e6, abs(at_nominal) * 100 / OWN_MVA[0]
    one, two = (MAGNETISING.real, MAGNETISING.imag) if cm == 1 else measured
    units = {1: BASE_KV, 2: (1, 1, 1), 3: NOMINAL_KV}[cw]
    windings = [f"{SET_KV[k] / units[k]},{NOMINAL_KV[k]},{SHIFTS[k]},250" for k in range(count)]
    windings[0] += f",0,0,0,0,1.1,0.9,1.1,0.9,33,{table}"
    head = f"1,2,{3 * (count == 3)},'T1',{cw},{cz},{cm},{one},{two},2,'MAIN',{status}"
    return {
        "bus": [f"1,'HV',{BASE_KV[0]},3,1,1,1,1,0,1,1"]
        + [f"{k + 1},'B',{BASE_KV[k]},1,1,1,1,1,0,1.3,0.7" for k in range(1, count)],
        "load": [
            f"{k + 1},'1',1,1,1,{100 * LOADS[k].real},{100 * LOADS[k].imag}"
            for k in range(1, count)
        ],
        "acline": [],
        "transformer": [head, ",".join(pairs), *windings],
    }


def computed(count):
    """|V| at each bus and the unit's output, from the currents at the windings' inner ends."""
    ratio = np.array(SET_KV) / BASE_KV * np.exp(1j * np.radians(SHIFTS))
    z12, z23, z31 = IMPEDANCES
    arms = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
    arms, loads = (np.array([z12, 0]) if count == 2 else arms), np.array(LOADS[1:count])

    def error(parts):
        inner = parts.view(complex)
        currents = np.conj(loads / inner)
        return (1 / ratio[0] - arms[0] * currents.sum() - arms[1:] * currents - inner).view(float)

    inner = fsolve(error, np.ones(count - 1, complex).view(float), xtol=1e-13).view(complex)
    output = (loads / inner).sum() / ratio[0] + MAGNETISING.conjugate()
    return [1, *(inner * ratio[1:count])], 100 * output


@pytest.mark.parametrize(("count", "cw", "cz", "cm"), CODES)
def test_every_code_gives_the_computed_answer(count, cw, cz, cm):
    result, (voltages, output) = (
        hybridopf.solve(raw_grid(**sections(count, cw, cz, cm))),
        computed(count),
    )
    assert [bus["vm_pu"] for bus in result.buses[:count]] == approx(np.abs(voltages), abs=1e-6)
    assert [bus["va_deg"] for bus in result.buses[:count]] == approx(
        np.angle(voltages, 1), abs=1e-4
    )
    (unit,) = result.generators
    assert (unit["pg_mw"], unit["qg_mvar"]) == approx((output.real, output.imag), abs=1e-3)
    assert {(each["circuit"], each["name"]) for each in result.ac_branches} == {("T1", "MAIN")}


@pytest.mark.parametrize(("count", "cw", "cz", "cm"), CODES[::5])
def test_and_so_does_pypowsybl(count, cw, cz, cm, tmp_path):
    import pypowsybl

    (path := tmp_path / "case.raw").write_text(raw_text(**sections(count, cw, cz, cm)))
    network = pypowsybl.network.load(str(path))
    flow = pypowsybl.loadflow
    start = flow.VoltageInitMode.DC_VALUES
    flow.run_ac(network, flow.Parameters(start, distributed_slack=False, read_slack_bus=True))
    theirs = network.get_buses().v_mag.to_numpy() / BASE_KV[:count]
    assert [bus["vm_pu"] for bus in hybridopf.solve(path).buses[:count]] == approx(theirs, abs=1e-4)


@pytest.mark.parametrize(
    ("status", "running"), [(0, ""), (1, "123"), (2, "13"), (3, "12"), (4, "23")]
)
def test_a_winding_can_be_off_alone(status, running):
    grid = raw_grid(**sections(3, 1, 1, 1, status))
    assert "".join(map(str, grid.ac.row[grid.ac.in_service])) == running
    assert grid.buses.name[3] == "auxiliary: star point of transformer 1-2-3 circuit T1"
    assert (grid.buses.number[3], grid.buses.v_min[3], grid.buses.v_max[3]) == (4, 0.5, 1.5)


@pytest.mark.parametrize(
    ("table", "factor"),
    [
        ("7, 0.9,1.2, 1.0,1.0, 1.1,0.5, 0,0", 0.9),
        ("7, -20,2, 0,1, 20,2", 1.2),
        ("7, 0.8,3, 0.9,2", 2),
    ],
)
def test_impedance_correction_goes_by_the_ratio_or_the_angle(table, factor):
    grid = raw_grid(**sections(2, 2, 1, 1, table=7), impcor=[table])
    assert grid.ac.z[0] == approx(IMPEDANCES[0] * factor)


def test_a_later_version_has_complex_factors_on_several_lines():
    winding = f"1,0,15,{'0,' * 12}3,0,0,30,-30,1.1,0.9,33,2"
    table = ["2, -30,1,0, -25,1,0, -20,1,0, -15,1,0, -10,1,0, -5,1,0", "0,1,0, 30,2,1, 0,0,0"]
    transformer = ["1,2,0,'1'", "0,0.1", winding, "1"]
    grid = raw_grid(35, generator=["1"], acline=[], transformer=transformer, impcor=table)
    assert grid.ac.z[0] == approx(0.1j * (1.5 + 0.5j))


def test_a_missing_table_is_refused():
    with pytest.raises(
        InputError, match=r"transformer at line \d+: its impedance correction table 7"
    ):
        raw_grid(**sections(2, 1, 1, 1, table=7))
