"""What one outage costs beside a cold solve, the memory of many, and a secure dispatch."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from measure import HYBRIDOPF, header, pglib_case, row, run

import hybridopf

CASE, SAMPLE = "case1354_pegase", 20  # every so many branches


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def one_outage(convert: str | None) -> None:
    """In one process, so that neither side has start-up or reading in it."""
    grid = hybridopf.convert(pglib_case(CASE), convert, flow_limit="mva", q_percent=50)
    listed = [("line", row) for row in range(1, len(grid.ac), SAMPLE)]
    cold = statistics.median(seconds(hybridopf.solve, grid)[0] for _ in range(3))
    before = seconds(hybridopf.outages, grid, outages=listed[:1])[0]
    took, result = seconds(hybridopf.outages, grid, outages=listed)
    rows = result.table("outages")
    each = (took - before) / (len(rows) - rows.grid.nunique())
    failing = int((rows.status != "secure").sum())
    row(convert or "none", len(rows), failing, f"{cold:.2f}", f"{each:.3f}", f"{each / cold:.2f}")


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

    header("Converted", "Outages", "Failing", "Cold solve, s", "One outage, s", "Ratio")
    for convert in (None, lines(CASE)):
        one_outage(convert)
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
