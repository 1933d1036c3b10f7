"""What a release has offered is still there. Additions pass."""

import json
import signal

import pytest

from hybridopf.cli import main
from tests import released_interface
from tests.grids import ROOT

RELEASED = json.loads((ROOT / "tests/stored/interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def runs():
    handler = signal.getsignal(signal.SIGINT)
    yield released_interface.runs()
    signal.signal(signal.SIGINT, handler)


def lost(part, present):
    gone = [name for name in RELEASED[part] if name not in present]
    for name, items in RELEASED[part].items():
        gone += [f"{name} {item}" for item in items.split() if item not in present.get(name, ())]
    return gone


def test_every_flag_and_choice_is_kept():
    assert lost("flags", released_interface.flags()) == []


def test_every_json_key_is_kept(runs):
    _, keys = runs
    assert lost("keys", keys) == []


def test_every_exit_code_is_kept(runs):
    codes, _ = runs
    assert {line: codes[line] for line in RELEASED["exit_codes"]} == RELEASED["exit_codes"]
    assert (main.INTERRUPTED, main.BROKEN_PIPE) == (130, 141)


def test_every_public_name_and_argument_is_kept():
    present = released_interface.names()
    assert lost("names", present) == []
    for name, released in RELEASED["names"].items():
        added = set(present[name]) - set(released.split())
        assert all("=" in argument for argument in added), f"{name} needs a new argument"
