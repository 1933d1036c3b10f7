"""PGLib-HVDC: each case's gap, and what five stations add to the time of a large grid."""

import argparse

from measure import HYBRIDOPF, PGLIB, header, median_runs, pglib_case, row, run

SMALL = ("case5_3_he", "case24_7_jb", "case39_10_he", "case67")
LARGE = ("nem_2000bus_hvdc", "case3120_5_he")


def solving(case: object, *options: object) -> list[object]:
    return [*HYBRIDOPF, "solve", case, "--flow-limit", "mva", "--format", "json", *options]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", default=60)
    seconds = parser.parse_args().time_limit
    paths = {name: next(PGLIB.parent.rglob(f"{name}.m")) for name in SMALL + LARGE}
    header("Case", "Cost, $/h", "Gap, %", "Seconds", f"Gap with {seconds} s, %", "Seconds")
    for name, path in paths.items():
        runs = [run(solving(path)), run(solving(path, "--time-limit", seconds))]
        cells = [
            cell
            for each in runs
            for cell in (f"{100 * (each.result or {})['gap']:.4f}", f"{each.seconds:.1f}")
        ]
        row(name, f"{(runs[0].result or {})['cost']:,.2f}", *cells)
    commands = {
        "hybrid": solving(paths["case3120_5_he"]),
        "ac": solving(pglib_case("case3120sp_k")),
    }
    ratios = sorted(
        runs["hybrid"].seconds / runs["ac"].seconds
        for runs in (median_runs(commands, repeats=1) for _ in range(5))
    )
    print(
        f"\ncase3120_5_he takes {ratios[2]:.2f} times as long as case3120sp_k, "
        f"from {ratios[0]:.2f} to {ratios[-1]:.2f}."
    )


if __name__ == "__main__":
    main()
