"""`verify` beside the default solve, as whole processes, on the typical PGLib grids."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from measure import HYBRIDOPF, header, median_runs, pglib_case, row, run
from pglib import baselines

MOST_BUSES = 3120


def main() -> None:
    typical = [name for name, (buses, *_) in baselines().items() if buses <= MOST_BUSES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=typical)
    parser.add_argument("--time-limit", help="of the solve that writes the certificate")
    parser.add_argument("--gap", help="of that solve")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    effort = ["--time-limit", arguments.time_limit] * bool(arguments.time_limit)
    effort += ["--gap", arguments.gap] * bool(arguments.gap)
    header("Grid", "Gap, %", "Verified gap, %", "kB", "Default solve, s", "Verify, s", "Ratio")
    ratios, unconfirmed = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.cases:
            case, proof = pglib_case(name), Path(folder) / f"{name}.json"
            solve = [*HYBRIDOPF, "solve", case, "--flow-limit", "mva", "--format", "json"]
            written = run([*solve, *effort, "--certificate", proof]).result or {}
            verify = [*HYBRIDOPF, "verify", case, proof, "--format", "json"]
            solved, checked = median_runs({"a": solve, "b": verify}, arguments.repeats).values()
            if not checked.result or not checked.result["verified"]:
                unconfirmed.append(name)
                row(name, percent(written.get("gap")), "not confirmed", "", "", "", "")
                continue
            ratios.append(checked.seconds / solved.seconds)
            row(
                *(name, percent(written["gap"]), percent(checked.result["gap"])),
                f"{proof.stat().st_size / 1000:,.0f}",
                *(f"{value:.2f}" for value in (solved.seconds, checked.seconds, ratios[-1])),
            )
    if ratios:
        print(
            f"\n{len(ratios)} of {len(arguments.cases)} confirmed, in "
            f"{statistics.geometric_mean(ratios):.2f} of the default solve's time, "
            f"from {min(ratios):.2f} to {max(ratios):.2f}."
        )
    if unconfirmed:
        sys.exit(f"Not confirmed: {', '.join(unconfirmed)}")


def percent(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.4f}"


if __name__ == "__main__":
    main()
