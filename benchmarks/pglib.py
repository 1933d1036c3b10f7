"""Every PGLib grid with MVA limits: converted by `auto`, or meshed as it is."""

import argparse
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from measure import HYBRIDOPF, PGLIB, Run, header, pglib_case, row, run

SETS = ("typical", "api", "sad")  # the last two are congested, and have small angle limits


def baselines(sets: Collection[str] = ("typical",)) -> dict[str, tuple[int, float, float]]:
    """For each grid of these sets: its buses, and PGLib's AC cost and SOC gap in percent."""
    cells = re.findall(r"^\| pglib_opf_(\w+) \|(.*)", (PGLIB / "BASELINE.md").read_text(), re.M)
    rows = {
        name: rest.split("|")
        for name, rest in cells
        if (name.partition("__")[2] or "typical") in sets
    }
    return {name: (int(row[0]), float(row[3]), float(row[5])) for name, row in rows.items()}


def solve(name: str, options: list[str], keep: Path | None) -> Run:
    timing = run(
        [*HYBRIDOPF, "solve", pglib_case(name), "--flow-limit", "mva", "--format", "json", *options]
    )
    if keep:
        (keep / f"{name}.json").write_text(timing.output)
    return timing


def hybrid(names: list[str], options: list[str], keep: Path | None) -> None:
    header("Grid", "Status", "Cost, $/h", "Gap, %", "Exact", "Seconds", "MB")
    statuses, points = [], []
    for name in names:
        timing = solve(name, ["--convert", "auto", *options], keep)
        result = timing.result or {"status": "crashed", "valid": False}
        figures = ["", "", ""]
        if result["valid"]:
            figures = [
                f"{result['cost']:,.2f}",
                f"{100 * result['gap']:.4f}",
                "yes" * result["exact"],
            ]
        row(name, result["status"], *figures, f"{timing.seconds:.1f}", f"{timing.megabytes:.0f}")
        statuses.append(result["status"])
        points.append((baselines(SETS)[name][0], timing.seconds))
    optimal = statuses.count("optimal")
    valid = optimal + statuses.count("feasible")
    print(f"\nOf {len(names)} grids, {valid} are valid and {optimal} optimal.")
    growth(points)


def growth(points: list[tuple[int, float]]) -> None:
    if len(fitted := [point for point in points if point[0] >= 1000]) > 2:
        slope = np.polyfit(*np.log(fitted).T, 1)[0]
        print(f"From 1,000 buses up, time grows as buses^{slope:.2f}.")


def meshed(names: list[str], options: list[str], keep: Path | None) -> None:
    gaps = "Gap, %", "By", "PGLib's SOC gap, %"
    header("Grid", "Cost, $/h", "Above PGLib, %", *gaps, "Seconds", "MB")
    met, proven, points = 0, [], []
    for name in names:
        timing, (buses, cost, soc_gap) = solve(name, options, keep), baselines(SETS)[name]
        used = f"{timing.seconds:.1f}", f"{timing.megabytes:.0f}"
        if not (result := timing.result) or not result["valid"]:
            row(name, "no valid point", "", "", "", soc_gap, *used)
            continue
        above, gap = 100 * (result["cost"] / cost - 1), 100 * result["gap"]
        figures = f"{result['cost']:,.2f}", f"{above:z.3f}", f"{gap:.4f}", result["bound_by"]
        row(name, *figures, soc_gap, *used)
        met += above <= 0.01
        proven.append(gap)
        points.append((buses, timing.seconds))
    print(f"\n{met} of {len(names)} reach PGLib's cost to 0.01%.")
    for limit in (0.01, 0.1, 1):
        print(f"{sum(gap <= limit for gap in proven)} are proven within {limit}%.")
    growth(points)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--meshed", action="store_true", help="unconverted")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS[:1])
    parser.add_argument("--most-buses", type=float, default=np.inf)
    parser.add_argument("--time-limit", help="passed to solve")
    parser.add_argument("--keep", type=Path, help="a folder for each grid's JSON")
    arguments = parser.parse_args()
    most = arguments.most_buses
    names = arguments.cases or [
        name for name, (buses, *_) in baselines(arguments.sets).items() if buses <= most
    ]
    options = ["--time-limit", arguments.time_limit] if arguments.time_limit else []
    (meshed if arguments.meshed else hybrid)(names, options, arguments.keep)


if __name__ == "__main__":
    main()
