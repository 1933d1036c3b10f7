"""Run a hybridopf command, and print the seconds of each of its stages as JSON."""

import collections
import contextlib
import importlib
import json
import os
import sys
import time

from hybridopf.cli.main import main
from hybridopf.stopwatch import listening

seconds: dict[str, float] = collections.defaultdict(float)


def add(stage: str, took: float | None) -> None:
    seconds[stage] += took or 0


if __name__ == "__main__":
    for module in (f"hybridopf.cli.{sys.argv[1]}", "qoco", "qdldl"):
        importlib.import_module(module)
    sys.argv += ["-o", os.devnull]
    start = time.perf_counter()
    with listening(add), contextlib.suppress(SystemExit):
        main()
    print(json.dumps(seconds | {"after start-up": time.perf_counter() - start}))
