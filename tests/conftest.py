import json
import os

# Before NumPy loads: the tests run side by side, and BLAS's threads would fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal

import pytest
from click.testing import CliRunner

from hybridopf.cli.main import cli


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGINT)

    def run(*words, code=0, stdin=None):
        result = CliRunner().invoke(cli, list(map(str, words)), stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    yield run
    signal.signal(signal.SIGINT, handler)


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run_json(*words, **more):
        return json.loads(run(*words, "--format", "json", **more).stdout, parse_constant=refuse)

    return run_json
