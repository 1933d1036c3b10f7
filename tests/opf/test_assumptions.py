"""What we assume must not decide an answer unannounced."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.limits import Limit
from hybridopf.opf.assumptions import diagnosis_notes
from hybridopf.opf.effort import QUICK
from hybridopf.opf.gap import Status
from hybridopf.opf.solution import Diagnosis, Solution
from hybridopf.opf.solve import solve
from hybridopf.output.assumed import assumed_table
from tests.grids import edited, edited_dc, small_grid, with_rows

ANGLE = {"what": "angle limit", "value": 89.9, "unit": "deg", "option": "--max-angle-deg"}


def line(a, b, **more):
    return {"from": a, "to": b, "r_pu": 0.01, "x_pu": 0.1} | more


def unit(bus, price, most=300, **more):
    return {"bus": bus, "p_max_mw": most, "cost": {"linear": price}} | more


def words(result):
    return " ".join(f"{result} {' '.join(result.notes)}".split())


def long_line(local_supply, **limits):
    """At 1 p.u. on both sides, 90 MW need sin δ = 0.9."""
    held = {"v_min_pu": 1, "v_max_pu": 1}
    return small_grid(
        [held, held | {"load_mw": 90}],
        generators=[unit(1, 10), unit(2, 50, local_supply)],
        ac_branches=[line(1, 2, r_pu=0, x_pu=1, **limits)],
    )


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
@pytest.mark.parametrize("local_supply", [0, 100])
def test_a_line_with_no_angle_limit_may_go_beyond_50_degrees(local_supply, relaxation):
    result = hybridopf.solve(long_line(local_supply), relaxation=relaxation)
    assert result.cost == pytest.approx(900, abs=0.05)
    assert -result.ac_branches[0]["angle_deg"] == pytest.approx(
        np.degrees(np.arcsin(0.9)), abs=0.01
    )
    assert result.assumed == [ANGLE | {"count": 1, "where": "line 1-2 (row 1)"}]
    assert "does not state: - angle limit of ±89.9°, for line 1-2 (row 1);" in words(result)


def test_with_loops_too():
    """The relaxation spreads the flow as it likes, so only the real point meets the limit."""
    held = {"v_min_pu": 1, "v_max_pu": 1}
    grid = small_grid(
        [held, held, held | {"load_mw": 140}],
        generators=[unit(1, 10), unit(2, 0, 0), unit(3, 50)],
        ac_branches=[line(a, b, r_pu=0, x_pu=1) for a, b in ((1, 2), (2, 3), (1, 3))],
    )
    result = hybridopf.solve(grid)
    assert result.cost == pytest.approx(1400, abs=0.05)


def test_a_limit_of_the_user_or_the_case_stays():
    at_50 = 10 * 90 + 40 * (90 - 100 * np.sin(np.radians(50)))
    own = long_line(100, angle_min_deg=-50, angle_max_deg=50)
    for result in (hybridopf.solve(long_line(100), max_angle_deg=50), hybridopf.solve(own)):
        assert result.cost == pytest.approx(at_50, abs=0.05)
        assert not result.notes
        assert result.assumed == []
        assert "does not state" not in words(result)


def test_the_assumed_angle_limit_is_told_when_it_binds():
    assert "assumed angle limit binds on line 1-2" in words(
        hybridopf.solve(long_line(100), load={2: 150})
    )
    result = hybridopf.solve(long_line(0), load={2: 150})
    assert result.status == "infeasible"
    assert sum(row["amount"] for row in result.diagnosis) == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(
    "command",
    [
        *("check-exactness", "compare", "capacity", "plan", "plan --invest", "outages"),
        *("invest --convert 1-2", "solve --secure", "sweep --scenarios hours.csv"),
    ],
)
def test_every_command_lists_what_it_assumes(command, run, run_json, tmp_path):
    hybridopf.write(long_line(100), tmp_path / "long.json")
    (tmp_path / "hours.csv").write_text("scenario,load_scale\nlow,0.5\n")
    name, *options = command.split()
    options += ["--jobs", 1] * (name not in ("check-exactness", "capacity", "solve"))
    code = int(name == "check-exactness")  # the line is lossless
    (assumed,) = run_json(name, "long.json", *options, code=code)["assumed"]
    assert assumed.items() >= ANGLE.items()
    assert "angle limit of ±89.9°" in run(name, "long.json", *options, code=code).stdout
    as_csv = run(name, "long.json", *options, "--format", "csv", code=code)
    assert " ".join(as_csv.stderr.split()).count("limit of ±89.9°, for line 1-2") == 1


@pytest.mark.parametrize("command", ["invest --plot", "plan --invest --plot", "report -o"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_a_picture_with_a_verdict_says_what_is_assumed(command, is_stated, run, tmp_path):
    hybridopf.write(long_line(100), tmp_path / "long.json")
    name, *options = command.split()
    more = ["--max-angle-deg", 80] * is_stated + ["--jobs", 1] * (name != "report")
    run(name, "long.json", *options, "out.svg", *more)
    text = " ".join(re.findall(r">([^<>]+)</text>", (tmp_path / "out.svg").read_text("utf-8")))
    assert ("assumed limits (angle limit)" in text) != is_stated


def test_of_several_grids_the_largest_count_is_listed():
    lines = [line(1, 2), line(2, 3), line(1, 3)]
    grid = small_grid([{}, {}, {"load_mw": 50}], generators=[unit(1, 10)], ac_branches=lines)
    tree = hybridopf.convert(grid, "1-3")
    assert assumed_table(tree, grid)["count"] == assumed_table(grid, tree)["count"] == [3]


def test_a_diagnosis_quotes_the_limit_in_force_at_a_terminal():
    grid = lower(edited_dc(hybridopf.read("offshore"), "stations", 0, v_min_is_assumed=True))
    diagnosis = Diagnosis((), ((Limit.V_MIN, grid.converters.bus[0]),), {}, None)
    (note,) = diagnosis_notes(Solution(grid, Status.INFEASIBLE, diagnosis=diagnosis))
    assert "minimum of 0.9 p.u. is in the way at the terminal of station 1" in str(note)


def test_the_bundled_dc_case_assumes_no_voltage_limit():
    assert not any("voltage" in what for what in assumed_table(hybridopf.read("offshore"))["what"])


def test_every_kind_of_assumed_limit_is_listed_with_its_value():
    grid = small_grid([{}, {"load_mw": 50}], generators=[unit(1, 10)], ac_branches=[line(1, 2)])
    grid = edited(grid, "buses", 1, v_min_is_assumed=True, v_max_is_assumed=True)
    grid = edited(grid, "generators", 0, p_min_is_assumed=True)

    def listed(size):
        result = hybridopf.solve(grid, convert=f"1-2{size}", q_percent=40)
        return {row["what"]: (row["value"], row["unit"]) for row in result.assumed}

    expected = {"voltage minimum": (0.9, "p.u."), "voltage maximum": (1.1, "p.u.")}
    expected["active power minimum"] = (0, "MW")
    assert listed(":80") == expected
    assert listed("") == expected | {"reactive range": (pytest.approx(20), "MVAr")}


def two_optima():
    """The cheap unit's reactive minimum allows a small transfer or a very wide one."""
    far = [line(2, 4, r_pu=0.77, x_pu=1.09), line(3, 5, r_pu=0.85, x_pu=1.25)]
    far = [
        each | dict.fromkeys(("b_from_pu", "b_to_pu"), b)
        for each, b in zip(far, (0.21, 0.29), strict=True)
    ]
    near = [line(a, b, r_pu=0.055, x_pu=0.085) for a, b in ((1, 2), (1, 3), (2, 3), (4, 5))]
    loads = [(0, 0), (96, 20), (96, 24), (49, 10), (0, 0)]
    return small_grid(
        [{"load_mw": p, "load_mvar": q, "v_min_pu": 0.95, "v_max_pu": 1.05} for p, q in loads],
        generators=[unit(1, 37, 800, q_min_mvar=-42), unit(5, 8, 800, q_min_mvar=-21)],
        ac_branches=near + far,
    )


def test_the_sdps_point_leads_from_the_first_optimum_to_the_cheaper_one():
    grid = two_optima()
    wide = hybridopf.solve(edited(grid, "generators", 1, p_min=1.5)).cost
    assert solve(grid, QUICK).cost > 1.1 * wide
    assert hybridopf.solve(grid).cost == pytest.approx(wide, rel=1e-5)


def test_invest_under_a_time_limit_counts_its_savings_from_that_cheaper_one():
    options = {"convert": "3-5", "q_percent": 50, "jobs": 1}
    free, timed = (hybridopf.invest(two_optima(), **options, time_limit=t) for t in (None, 600))
    for key in ("ac_cost", "net_benefit", "best_opening_benefit"):
        assert timed[key] == pytest.approx(free[key], rel=1e-4, abs=0.01)


def test_a_link_with_no_rating_is_given_no_size_in_a_comparison():
    found = hybridopf.compare(two_optima(), convert="3-5", skip="ac_ots", jobs=1)
    assert (found.converter_mw, found.converter_unrated) == (None, 1)
    assert "of any size on 1 corridor with no rating" in words(found)


def test_a_bound_holds_beyond_a_first_optimum_within_50_degrees():
    grid = two_optima()
    wide = hybridopf.solve(edited(grid, "generators", 1, p_min=1.5))
    assert max(abs(row["angle_deg"]) for row in wide.ac_branches) > 50
    assert wide.cost < 0.9 * hybridopf.solve(grid, max_angle_deg=50).cost
    assert hybridopf.solve(grid).lower_bound <= wide.cost


def test_an_assumed_voltage_limit_is_told_when_it_binds():
    grid = small_grid([{}, {"load_mw": 50}], generators=[unit(1, 10)], ac_branches=[line(1, 2)])
    assert not hybridopf.solve(grid).notes
    assumed = edited(grid, "buses", slice(None), v_min_is_assumed=True, v_max_is_assumed=True)
    (note,) = hybridopf.solve(assumed).notes
    assert "assumed voltage maximum of 1.1 p.u. binds at bus 1," in note


def with_far_pair(**at_bus_4):
    """Buses 3 and 4 are joined to each other by a charged line, and to nothing else."""
    return small_grid(
        [{}, {"load_mw": 50}, {}, at_bus_4],
        generators=[unit(1, 10)],
        ac_branches=[line(1, 2), line(2, 3, in_service=False), line(3, 4, b_from_pu=0.03)],
    )


@pytest.mark.parametrize("suffix", [".json", ".m", ".pp.json"])
@pytest.mark.parametrize("source", ["none", "unit", "negative load"])
def test_a_part_without_load_is_switched_off_in_every_format(source, suffix, tmp_path):
    grid = with_far_pair(load_mw=-5 if source == "negative load" else 0)
    if source == "unit":
        grid = with_rows(grid, "generators", bus=3, p_min=0.05, p_max=0.05)
    hybridopf.write(grid, path := tmp_path / f"case{suffix}")
    result = hybridopf.solve(path)
    alone = small_grid([{}, {"load_mw": 50}], generators=[unit(1, 10)], ac_branches=[line(1, 2)])
    assert result.cost == pytest.approx(hybridopf.solve(alone).cost)
    assert "cut off from every load and reference bus: bus 3, bus 4." in words(result)


def test_a_link_a_reference_or_a_load_keeps_a_part_on():
    grid = with_far_pair()
    supplied = with_rows(grid, "generators", bus=3, p_max=1)
    kept = {
        "link": with_rows(grid, "dc", from_bus=1, to_bus=2, p_max=1, q_min_to=-1, q_max_to=1),
        "reference": edited(supplied, "buses", 2, is_reference=True),
        "load": edited(supplied, "buses", 2, load=0.1),
        "load as a unit": with_rows(supplied, "generators", bus=2, p_min=-0.1, p_max=-0.1),
    }
    for name, each in kept.items():
        assert len(hybridopf.solve(each).buses) == 4, name
    assert len(hybridopf.solve(supplied, load={3: 10}).buses) == 4
    assert len(hybridopf.solve(kept["load"], load_scale=0).buses) == 4


def test_a_load_in_a_scenario_keeps_a_part_on(run_json, tmp_path):
    hybridopf.write(with_rows(with_far_pair(), "generators", bus=3, p_max=1), tmp_path / "c.json")
    (tmp_path / "hours.csv").write_text("scenario,load_mw:3\nisland,10\n")
    found = run_json("sweep", "c.json", "--scenarios", "hours.csv", "--jobs", 1)
    assert found["scenarios"][0]["status"] == "optimal"


@pytest.mark.parametrize("supply", [0, 0.05])
def test_a_load_that_is_cut_off_is_not_called_a_shortage(supply):
    grid = with_far_pair(load_mw=20)
    result = hybridopf.solve(with_rows(grid, "generators", bus=2, p_max=supply) if supply else grid)
    assert result.status == "infeasible"
    assert "A load of 20.00 MW is cut off" in words(result)
    assert "at bus 3, bus 4." in words(result)
    assert "short" not in words(result)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_an_unbounded_problem_names_the_units_that_trade(relaxation, run, tmp_path):
    buyer = unit(1, 40, 0, p_min_mw=None)
    units = [unit(2, 20), unit(1, 10, None), buyer]
    grid = small_grid([{}, {"load_mw": 50}], generators=units, ac_branches=[line(1, 2)])
    hybridopf.write(grid, tmp_path / "trade.json")
    text = " ".join(run("solve", "trade.json", "--relaxation", relaxation, code=4).stdout.split())
    assert "unbounded" in text
    assert "without limit: generator 2 (bus 1), generator 3 (bus 1)." in text
    assert hybridopf.solve(edited(grid, "generators", 2, p_min=-1e4)).valid


def test_a_limit_appears_once_in_a_diagnosis():
    """Behind a shift of 150°, an angle is beyond both half-planes of ±60°."""
    shifter = line(1, 2, shift_deg=150, angle_min_deg=-60, angle_max_deg=60, rating_mva=5000)
    grid = small_grid(
        [{"v_min_pu": 1, "v_max_pu": 1}, {"load_mw": 500}],
        generators=[unit(1, 10, 9000)],
        ac_branches=[shifter | {"r_pu": 0.0001, "x_pu": 0.004}],
    )
    result = hybridopf.solve(grid)
    (angle,) = [row for row in result.diagnosis if row["kind"] == "angle"]
    assert (angle["limit"], angle["amount"]) == ("angle_min", pytest.approx(90, abs=3))
    named = [(row["limit"][:-3], row["where"]) for row in result.obstacles]
    assert len(set(named)) == len(named)


def with_dear_island(least):
    """The far pair has a unit that costs 1,000 $/h whenever it is on."""
    standing = {"bus": 3, "p_min_mw": least, "p_max_mw": 99, "cost": {"linear": 5, "constant": 1e3}}
    return small_grid(
        [{}, {}, {}, {"load_mw": 50}, {}],
        generators=[unit(1, 10), standing],
        ac_branches=[line(2, 3), line(1, 4), line(4, 5), line(1, 5)],
    )


@pytest.mark.parametrize("convert", [None, "auto"])
@pytest.mark.parametrize("least", [0, 20])
def test_a_scenario_does_not_change_the_answer_of_another(least, convert, tmp_path):
    grid, table = with_dear_island(least), tmp_path / "hours.csv"
    table.write_text("scenario,load_mw:2\nbase,\nisland,40\nnone,0\n")
    alone = [hybridopf.solve(grid, convert=convert, load=each) for each in ({}, {2: 40}, {2: 0})]
    swept = hybridopf.sweep(grid, table, convert=convert)
    assert [row["cost"] for row in swept.scenarios] == pytest.approx([r.cost for r in alone])
    assert "First in scenario base: Switched off" in words(swept)


@pytest.mark.parametrize("least", [0, 20])
def test_a_plan_judges_each_scenario_on_its_own(least, tmp_path):
    grid, table = with_dear_island(least), tmp_path / "hours.csv"
    table.write_text("scenario,load_mw:2\nbase,\nisland,40\n")
    best = hybridopf.plan(grid, scenarios=table).options[0]
    options = {"convert": best["convert"], "q_percent": 50}
    alone = [hybridopf.solve(grid, load=load, **options).cost for load in ({}, {2: 40})]
    assert best["cost"] == pytest.approx(np.mean(alone))


def test_a_written_case_keeps_its_cut_off_buses_in_service(run, tmp_path):
    grid = edited(with_dear_island(20), "buses", 4, in_service=False)
    hybridopf.write(grid, tmp_path / "case.json")
    run("convert", "case.json", "-o", "converted.m")
    run("solve", "case.json", "--write-case", "solved.m")
    cost = hybridopf.solve(grid, load={2: 40}).cost
    for case in (hybridopf.convert(grid), tmp_path / "converted.m", tmp_path / "solved.m"):
        assert hybridopf.read(case).buses.in_service.tolist() == [True] * 4 + [False]
        loaded = hybridopf.solve(case, load={2: 40})
        assert loaded.cost == pytest.approx(cost)
        assert "Switched off" not in words(loaded)


def test_an_assumed_voltage_limit_is_told_when_a_diagnosis_names_it():
    buses = [{"v_min_pu": 1, "v_max_pu": 1}, {"load_mw": 100, "load_mvar": 150}]
    grid = small_grid(buses, generators=[unit(1, 10)], ac_branches=[line(1, 2)])
    assert not hybridopf.solve(grid).notes
    result = hybridopf.solve(edited(grid, "buses", 1, v_min_is_assumed=True))
    assert result.status == "infeasible"
    assert "assumed voltage minimum of 0.9 p.u. is in the way at bus 2." in words(result)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
def test_the_assumed_angle_limit_is_listed_when_there_is_no_point(relaxation):
    held = {"v_min_pu": 1, "v_max_pu": 1}
    grid = small_grid(
        [held, held | {"load_mw": 265}, held],
        generators=[unit(1, 10, 400), unit(2, 0, 0), unit(3, 0, 0)],
        ac_branches=[line(1, 2, x_pu=1), line(1, 3, x_pu=0.5), line(3, 2, x_pu=0.5)],
    )
    result = hybridopf.solve(grid, relaxation=relaxation)
    assert result.status == "infeasible"
    assert result.assumed[0].items() >= ANGLE.items()


def test_every_study_says_unbounded_and_names_the_units(run, tmp_path):
    units = [unit(1, 10, None), unit(1, 40, 0, p_min_mw=None)]
    grid = small_grid([{}, {"load_mw": 50}], generators=units, ac_branches=[line(1, 2)])
    hybridopf.write(grid, tmp_path / "trade.json")
    (table := tmp_path / "hours.csv").write_text("scenario,load_scale\nlow,0.5\n")
    run("report", "trade.json", "-o", "trade.html", code=4)
    texts = [
        words(study(grid)) for study in (hybridopf.compare, hybridopf.capacity, hybridopf.plan)
    ]
    texts.append(hybridopf.sweep(grid, table).scenarios[0]["error"])
    texts.append((tmp_path / "trade.html").read_text("utf-8"))
    for text in texts:
        assert "unbounded" in text
        assert "without limit: generator 1 (bus 1), generator 2 (bus 1)." in text


def test_an_unbounded_capacity_names_the_supply():
    grid = small_grid(
        [{"load_mw": 50}, {}], generators=[unit(1, 10, None)], ac_branches=[line(1, 2)]
    )
    assert "supply it without limit: generator 1 (bus 1)." in words(hybridopf.capacity(grid))


def test_the_web_page_shows_the_notes_as_text(tmp_path):
    grid = replace(long_line(0), notes=("Read from <b>a file</b>.",))
    result = hybridopf.report(grid, page := tmp_path / "long.html")
    assert len(result.notes) == 1
    assert "angle limit of ±89.9°" in page.read_text("utf-8")
    for note in result.notes:
        assert f"<li>{html.escape(note)}</li>" in page.read_text("utf-8")
