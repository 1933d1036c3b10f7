"""What one outage costs beside a cold solve, the memory of many, and a secure dispatch."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from measure import HYBRIDOPF, header, pglib_case, row, run

import hybridopf
from hybridopf.api.outages import pose_outages
from hybridopf.opf.effort import Method
from hybridopf.studies.security.outages import BATCH, check_outage
from hybridopf.studies.security.screening import Dispatch, Screen

CASE, SAMPLE = "case1354_pegase", 20  # every so many branches


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def one_outage(convert: str) -> None:
    """In one process, so that neither side has start-up or reading in it."""
    case, options = pglib_case(CASE), {"flow_limit": "mva", "q_percent": 50}
    listed = [("line", row) for row in range(1, len(hybridopf.read(case).ac), SAMPLE)]
    study = pose_outages(case, listed, None, None, convert=convert, **options)
    took: dict[str, list[float]] = {side.name: [] for side in study.sides}
    for side in study.sides:
        dispatch, rules = Dispatch(side.base.grid, side.base.point), study.tally.rules
        set_up, screen = seconds(Screen, dispatch, rules)
        for outage in side.outages:
            each = seconds(check_outage, side.name, screen, dispatch, outage, Method())[0]
            took[side.name].append(each + set_up / BATCH)
        cold = statistics.median(seconds(hybridopf.solve, side.grid)[0] for _ in range(3))
        ratios = [each / cold for each in took[side.name]]
        figures = statistics.median(ratios), statistics.mean(ratios), min(ratios), max(ratios)
        row(side.name, len(ratios), f"{cold:.2f}", *(f"{figure:.2f}" for figure in figures))


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for count in (25, 250):
            (listed := Path(folder, "list.txt")).write_text(
                "".join(f"line {1 + 7 * k}\n" for k in range(count))
            )
            options = ["--flow-limit", "mva", "--outages", f"@{listed}", "--jobs", 1]
            timing = run([*HYBRIDOPF, "outages", pglib_case(CASE), *options, "--format", "csv"])
            print(f"{count} outages take {timing.seconds:.0f} s and {timing.megabytes:.0f} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conversions", type=Path, help="a folder of CASE.txt lists; else auto")
    folder = parser.parse_args().conversions

    def lines(name: str) -> str:
        return f"@{folder / name}.txt" if folder else "auto"

    header("Grid", "Outages", "Cold solve, s", "Median ratio", "Mean", "Least", "Most")
    one_outage(lines(CASE))
    print()
    memory()
    options = ["--convert", lines("case118_ieee"), "--flow-limit", "mva", "--q-percent", 50]
    options += ["--secure", "--time-limit", 60, "--format", "json"]
    timing = run([*HYBRIDOPF, "solve", pglib_case("case118_ieee"), *options])
    result = timing.result or {}
    print(
        f"case118_ieee is secured against {result['security']['outages']} outages in "
        f"{timing.seconds:.0f} s, within {result['gap']:.4%}."
    )


if __name__ == "__main__":
    main()
