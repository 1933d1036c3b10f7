"""Try to refute every claim on many seeded grids whose files leave limits out."""

import argparse
import os
import sys
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.refutation import false_claims


def faults_of(seed: int) -> list[str]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # NumPy's would reach the terminal
            return false_claims(seed)
    except Exception:
        return [traceback.format_exc(limit=-3)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=None)
    arguments = parser.parse_args()
    seeds, failed = range(arguments.first, arguments.first + arguments.grids), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for seed, faults in zip(seeds, pool.map(faults_of, seeds, chunksize=5), strict=True):
            failed += bool(faults)
            for fault in dict.fromkeys(faults):
                print(f"seed {seed}: {fault}", flush=True)
    print(f"{failed} of {len(seeds):,} grids gave a false claim or a traceback.")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
