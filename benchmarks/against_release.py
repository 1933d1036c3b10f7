"""This checkout beside an earlier commit: every PGLib grid, a sweep's row and a plan's option."""

import argparse
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from measure import Run, header, pglib_case, row, run
from pglib import baselines
from sweeping import write_year

ROOT, STUDIED = Path(__file__).parents[1], "case2383wp_k"
NUDGE = "1.000001"  # a factor on all loads, which should not change the time


def hybridopf(folder: Path, *words: object) -> Run:
    """`python -m` takes the package from the folder that it starts in."""
    os.chdir(folder)
    command = [sys.executable, "-m", "hybridopf", *words, "--flow-limit", "mva", "--format", "json"]
    return run(command)


@contextmanager
def checkout(commit: str) -> Iterator[Path]:
    files = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(files.stdout)) as archive:
            archive.extractall(folder, filter="data")
        for each in (ROOT, Path(folder)):
            hybridopf(each, "solve", "pjm5")  # compiles the modules
        yield Path(folder)
        os.chdir(ROOT)


def every_grid(earlier: Path, most_buses: float) -> None:
    header(
        "Grid", "Gap, %", "Seconds", "MB", "Nudged", "Earlier gap, %", "Seconds", "Cost change, %"
    )
    totals, optimal, changes, swings = [0.0, 0.0], [0, 0], [], []
    for name, (buses, *_) in baselines().items():
        if buses > most_buses:
            continue
        words = "solve", pglib_case(name), "--convert", "auto"
        new, old = hybridopf(ROOT, *words), hybridopf(earlier, *words)
        nudged = hybridopf(ROOT, *words, "--load-scale", NUDGE)
        assert new.result and old.result and new.result["valid"], name
        for k, each in enumerate((new, old)):
            totals[k] += each.seconds
            optimal[k] += (each.result or {})["status"] == "optimal"
        changes.append(100 * (new.result["cost"] - old.result["cost"]) / abs(old.result["cost"]))
        swings.append(nudged.seconds / new.seconds)
        row(
            *(name, f"{100 * new.result['gap']:.4f}", f"{new.seconds:.1f}", f"{new.megabytes:.0f}"),
            *(f"{nudged.seconds:.1f}", f"{100 * old.result['gap']:.4f}", f"{old.seconds:.1f}"),
            f"{changes[-1]:z.3f}",
        )
    print(f"\n{totals[0]:.0f} s against {totals[1]:.0f} s, which is {totals[0] / totals[1]:.2f}.")
    print(
        f"{optimal[0]} are optimal, against {optimal[1]}. No cost rises over {max(changes):.3f}%."
    )
    print(f"The nudge changes the time by a factor of {min(swings):.2f} to {max(swings):.2f}.")


def sweep_row(folder: Path, tables: list[Path]) -> float:
    """The difference between two lengths leaves the set-up out."""
    words = "sweep", pglib_case(STUDIED), "--convert", "auto", "--jobs", 1, "--scenarios"
    short, long = (hybridopf(folder, *words, table) for table in tables)
    rows = [len((each.result or {})["scenarios"]) for each in (short, long)]
    return (long.seconds - short.seconds) / (rows[1] - rows[0])


def plan_option(folder: Path) -> float:
    """The AC grid's solve cancels out only if it ends within a third of the shorter limit."""
    words = "plan", pglib_case(STUDIED), "--jobs", 1, "--time-limit"
    short, long = (hybridopf(folder, *words, seconds) for seconds in (24, 72))
    return (long.seconds - short.seconds) / (
        (long.result or {})["solved"] - (short.result or {})["solved"]
    )


def studies(earlier: Path, repeats: int) -> None:
    tables = [write_year(earlier / f"{hours}.csv", hours) for hours in (1, 25)]
    header(f"On {STUDIED}", "Seconds", "Earlier", "Ratio", "Range")
    for title, measure in (
        ("A row of a sweep", lambda folder: sweep_row(folder, tables)),
        ("An option of a plan", plan_option),
    ):
        pairs = [(measure(ROOT), measure(earlier)) for _ in range(repeats)]
        new, old = map(statistics.mean, zip(*pairs, strict=True))
        ratios = [ours / theirs for ours, theirs in pairs]
        row(
            title,
            f"{new:.3f}",
            f"{old:.3f}",
            f"{new / old:.2f}",
            f"{min(ratios):.2f} to {max(ratios):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["grids", "studies"])
    parser.add_argument("--commit", default="6d87b58")
    parser.add_argument("--most-buses", type=float, default=float("inf"))
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    with checkout(arguments.commit) as folder:
        if arguments.part == "grids":
            every_grid(folder, arguments.most_buses)
        else:
            studies(folder, arguments.repeats)


if __name__ == "__main__":
    main()
