"""The bounds on grids with loops: each is tried against valid points, and against known figures."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.formats import parse_case
from hybridopf.opf.bounds import low_rank
from hybridopf.opf.bounds.blocks import solve_blocks
from hybridopf.opf.bounds.box_solvers import SdpBoxes
from hybridopf.opf.bounds.cuts import with_cuts
from hybridopf.opf.bounds.low_rank import LowRank, Wanted
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.bounds.tightening import Box
from hybridopf.opf.effort import Effort, Method
from hybridopf.opf.model.voltages import Network
from hybridopf.opf.points.repair import first_local_optimum
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solve import prepare_model, solve_model
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Outcome
from hybridopf.stopwatch import listening
from tests.grids import pglib
from tests.hostile import hostile_case, local_costs


def never():
    return False


@pytest.fixture(params=range(300, 316))
def hostile(request):
    """A grid's model, its local optimum, and a cost that no bound may pass."""
    case, built_around = hostile_case(request.param, loops=3)
    model = prepare_model(parse_case(json.dumps(case).encode(), "hostile.json"))
    best = first_local_optimum(model, never)
    cheapest = min(built_around, best.value, *local_costs(case, request.param))
    return model, best, cheapest + 0.02 + 2e-6 * abs(cheapest)


def whole(model):
    return with_cuts(model, model.program.lower, model.program.upper)


def test_no_multipliers_prove_too_much(hostile):
    model, best, ceiling = hostile
    proof, rng, bounds = MultiplierProof(Network.of(model)), np.random.default_rng(0), []
    for start in (best.iterate, relax(model).answer.iterate):
        for noise in (0, 1e-6, 1e-3, 1, 1e6):
            names = ("equalities", "inequalities", "discs", "bounds")
            shaken = {n: rng.normal(getattr(start, n), noise) for n in names}
            given = Multipliers.of(model.program, replace(start, **shaken))
            bounds.append(proof.bound(model.program, given, -np.inf))
    assert -np.inf < max(bounds) <= ceiling


def test_nor_do_blocks_or_the_sdp_in_low_rank(hostile):
    model, best, ceiling = hostile
    proof, program = MultiplierProof(Network.of(model)), whole(model)
    answers = [solve_blocks(proof, program, size, -np.inf, math.inf) for size in (3, 4, 6)]
    assert Outcome.INFEASIBLE not in [answer.outcome for answer in answers]
    assert -np.inf < max(answer.bound for answer in answers) <= ceiling
    sdp = LowRank(model, best.iterate, never)
    program = sdp.program(model.program.lower, model.program.upper)
    for columns in (1, 3):  # one column is too few, and must then prove less
        assert sdp.solve(program, columns, Wanted(-np.inf, 1e9)).bound <= ceiling


def test_no_cut_and_no_side_of_a_box_excludes_a_valid_point(hostile):
    model, best, _ = hostile
    rng, x, program = np.random.default_rng(0), best.iterate.x, model.program
    for _ in range(20):
        lower = np.maximum(program.lower, x - rng.exponential(0.1, len(x)))
        upper = np.minimum(program.upper, x + rng.exponential(0.1, len(x)))
        assert with_cuts(model, lower, upper).inequalities.at(x).max(initial=0) < 1e-5
    relaxed = relax(model).answer
    boxes = SdpBoxes(LowRank(model, best.iterate, never), 3)
    box = boxes.solve(Box(program.lower, program.upper, -np.inf, relaxed.iterate), best.value)
    assert box.tilted is not None
    box = replace(box, bound=min(box.bound, best.value - 1))
    k = program.cones.excess(relaxed.iterate.x).argmax()
    for variable, sign in ((program.cones.p[k], 1), (program.cones.q[k], -1)):
        assert boxes.least(box, variable, sign, best.value) <= sign * x[variable] + 1e-4


@pytest.mark.parametrize("seed", range(320, 326))
def test_nor_does_all_the_work_on_the_gap_together(seed):
    case, built_around = hostile_case(seed, loops=2)
    result = hybridopf.solve(parse_case(json.dumps(case).encode(), "hostile.json"), time_limit=0.5)
    cheapest = min(built_around, *local_costs(case, seed))
    assert result.lower_bound <= cheapest + 0.02 + 2e-6 * abs(cheapest)
    assert not result.notes


def solved(name, **options):
    return hybridopf.solve(pglib(name), flow_limit="mva", **options)


@pytest.mark.parametrize("name", ["case14_ieee", "case30_ieee", "case73_ieee_rts", "case500_goc"])
def test_the_points_own_multipliers_prove_it_optimal(name):
    result = solved(name)
    assert (result.status, result.bound_by) == ("optimal", "multipliers")


@pytest.mark.parametrize("name", ["case5_pjm", "case39_epri", "case57_ieee"])
def test_by_default_the_bound_is_no_weaker_than_the_papers_sdp(name):
    ours, papers = solved(name), solved(name, relaxation="sdp", gap=0.5)
    assert papers.lower_bound * (1 - 2e-5) <= ours.lower_bound <= ours.cost


def test_two_solvers_of_the_whole_sdp_agree():
    model = prepare_model(hybridopf.convert(pglib("case118_ieee"), flow_limit="mva"))
    in_blocks = solve_blocks(
        MultiplierProof(Network.of(model)), whole(model), 9, -np.inf, math.inf
    ).bound
    convex = solve_model(model, Method(is_convex=True))
    assert convex.lower_bound == pytest.approx(in_blocks, rel=3e-5)


def test_triangles_step_in_where_the_low_rank_fails(monkeypatch):
    monkeypatch.setattr(low_rank, "_MOST_STEPS", 1)
    result = solved("case300_ieee")
    assert result.bound_by == "blocks"
    assert result.lower_bound > 564343  # triangles without the cuts


def test_tightening_closes_a_gap_that_the_sdp_leaves_and_shows_it_falling():
    assert solved("case5_pjm").gap > 5e-5
    stages = []
    with listening(lambda name, seconds: stages.append(name)):
        result = solved("case5_pjm", gap=2e-5, time_limit=600)
    assert (result.status, result.bound_by) == ("optimal", "branching")
    gaps = [float(name[4:].split("%")[0]) for name in stages if name.startswith("gap ")]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 10 > 0.1 > gaps[-1]


@pytest.mark.parametrize("seed", range(4))
def test_boxes_that_leave_out_the_optimum_prove_no_more_than_their_cutoff(seed):
    """Without the SDP's cut on currents the gap is wide, so the boxes end far from the optimum."""
    rng = np.random.default_rng(seed)
    grid = hybridopf.convert(pglib("case5_pjm"), flow_limit="mva", load_scale=rng.uniform(0.95, 1))
    gap = rng.uniform(1e-4, 3e-4)
    result = solve_model(prepare_model(grid), Method(gap=gap, time_limit=600, is_convex=True))
    assert result.bound_by == "branching"
    assert result.objective * (1 - gap) <= result.lower_bound
    assert result.lower_bound <= result.objective * (1 - 0.98 * gap)


def test_the_blame_for_a_rated_current_falls_on_the_voltages_at_its_ends():
    model = prepare_model(hybridopf.convert(pglib("case5_pjm"), flow_limit="mva"))
    best = first_local_optimum(model, never)
    boxes = SdpBoxes(LowRank(model, best.iterate, never, is_convex=True), 3)
    root = Box(model.program.lower, model.program.upper, -np.inf, best.iterate)
    worth = boxes.solve(root, best.value).worth
    assert worth.argmax() in model.variables.w[[3, 4]]  # line 4-5 is the one at its rating


def test_ranks_that_would_take_too_much_memory_are_not_tried(monkeypatch):
    model = prepare_model(hybridopf.convert(pglib("case300_ieee")))
    for entries, columns in ((300 * 36, (2, 3, 4, 6)), (300 * 9, (2, 3)), (1, (2,))):
        monkeypatch.setattr("hybridopf.opf.effort._MOST_SDP_ENTRIES", entries)
        assert Effort(Method(gap=1e-4), model, 0).columns == columns


def test_a_time_that_is_up_leaves_the_point_and_the_cones():
    result = solved("case118_ieee", time_limit=1e-3)
    assert (result.status, result.bound_by) == ("feasible", "cones")


def test_a_sweep_does_no_unasked_work_on_the_gap(tmp_path):
    (table := tmp_path / "rows.csv").write_text("scenario\nbase\n")
    (row,) = hybridopf.sweep(pglib("case5_pjm"), scenarios=table, flow_limit="mva").scenarios
    assert row["gap"] == pytest.approx(0.1455, abs=1e-3)  # PGLib's SOC gap


def test_blocks_prove_infeasibility_where_the_cones_cannot():
    grid = hybridopf.convert("pjm5", flow_limit="mva", load_scale=1.2)
    assert relax(prepare_model(grid)).answer.outcome is Outcome.SOLVED
    result = hybridopf.solve(grid)
    assert (result.status, result.bound_by) == ("infeasible", "blocks")
    (remedy,) = result.remedies
    assert hybridopf.solve(grid, load_scale=remedy["value"]).valid


def test_and_then_the_current_limit_is_named_if_it_alone_is_the_cause():
    result = hybridopf.solve("pjm5", load_scale=1.16)
    assert (result.bound_by, result.remedies[0]["value"]) == ("blocks", "mva")
    assert result.diagnosis[0]["kind"] == "rating"
