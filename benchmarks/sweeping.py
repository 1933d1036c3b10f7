"""`sweep` on case118_ieee: its overhead, a second process, its memory, and `invest` beside it."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import HYBRIDOPF, median_runs, pglib_case, run


def write_year(path: Path, hours: int) -> Path:
    hour = np.arange(hours)
    scale = 0.8 + 0.15 * np.sin(2 * np.pi * hour / 24) + 0.05 * np.cos(2 * np.pi * hour / 8760)
    path.write_text(
        "scenario,load_scale\n" + "".join(f"{h},{s:.5f}\n" for h, s in enumerate(scale))
    )
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, year = (write_year(Path(folder, f"{hours}.csv"), hours) for hours in (876, 8760))
        sweep = ["sweep", pglib_case("case118_ieee"), "--convert", "auto", "--format", "csv"]
        stages = Path(__file__).with_name("stages.py")
        took = run([sys.executable, stages, *sweep, "--scenarios", short, "--jobs", 1]).result or {}
        solvers, total = took["conic solver"] + took["local solver"], took["after start-up"]
        print(
            f"A scenario takes {1000 * total / 876:.1f} ms: {total / solvers:.2f} times its time "
            f"in the solvers, and {total / took['conic solver']:.2f} times the conic one's."
        )
        commands = {
            jobs: [*HYBRIDOPF, *sweep, "--scenarios", short, "--jobs", jobs] for jobs in "12"
        }
        one, two = median_runs(commands, repeats=3).values()
        print(f"Two processes are {one.seconds / two.seconds:.2f} times as fast as one.")
        long = run([*HYBRIDOPF, *sweep, "--scenarios", year, "--jobs", 2])
        print(f"Memory: {two.megabytes:.0f} MB for 876 rows, {long.megabytes:.0f} MB for 8,760.")
        print(f"The year takes {long.seconds:.0f} s.")
        sized = run([*HYBRIDOPF, "invest", *sweep[1:], "--scenarios", year, "--jobs", 2])
        ratio = sized.seconds / long.seconds
        print(f"`invest` on it takes {ratio:.2f} times as long, in {sized.megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
