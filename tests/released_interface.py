"""List the interface of whichever hybridopf is imported: flags, JSON keys, exit codes and names.

After a release, store its listing by running this file with that release first on the path:

    PYTHONPATH=RELEASE python tests/released_interface.py > tests/stored/interface.json
"""

import contextlib
import inspect
import json
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import hybridopf
from hybridopf import formats
from hybridopf.cli.main import cli

# Between them, these runs put a row in every table and end with every exit code from 0 to 4.
RUNS = [
    "solve pjm5_hybrid --format json",
    "solve pjm5_hybrid --q-percent 25 --format json",
    "solve pjm5_hybrid --load-scale 1.5 --format json",
    "solve pjm5_hybrid --load-scale 1.3 --q-percent 0 --max-drop-percent 1 --format json",
    "solve minimum.json --no-lower-bounds --format json",
    "solve spur.json --format json",
    "solve pjm5 --secure --outages generators --format json",
    "solve pjm5 --secure --outages generators --load-scale 0.5 --format json",
    "solve pjm5 --secure --time-limit 1e-9 --format json",
    "solve spur.json --secure --format json",
    "solve pjm5 --secure --load-scale 1.5 --format json",
    "solve pjm5 --secure --outages nothing",
    "solve missing.m",
    "solve pjm5 --no-such-flag",
    "check-exactness pjm5_hybrid --format json",
    "check-exactness pjm5 --format json",
    "check-exactness pjm5 --no-solve --format json",
    "check-exactness pjm5_hybrid --load-scale 1.5 --format json",
    "check-exactness pjm5_hybrid --load-scale 1.3 --q-percent 0 --max-drop-percent 1 --format json",
    "check-exactness minimum.json --no-lower-bounds --format json",
    "check-exactness offshore --format json",
    "convert spur.json --format json",
    "convert pjm5 --convert @sized.txt --format json",
    "convert pjm5 --convert 3-4,5-4 --q-percent 25 --format json",
    "compare pjm5_hybrid --jobs 1 --format json",
    "compare pjm5_hybrid --secure --redispatch-percent 100 --jobs 1 --format json",
    "capacity pjm5_hybrid --format json",
    "plan pjm5 --jobs 1 --format json",
    "plan pjm5 --max-lines 1 --jobs 1 --format json",
    "plan pjm5 --invest --max-lines 1 --jobs 1 --format json",
    "plan pjm5 --invest --allow-opening --max-lines 1 --jobs 1 --format json",
    "plan pjm5 --allow-opening",
    "invest pjm5 --convert 3-4,5-4 --q-percent 50 --jobs 1 --format json",
    "invest pjm5 --convert 3-4,5-4 --cost-per-kw 100000 --jobs 1 --format json",
    "invest pjm5_hybrid --scenarios table.csv --jobs 1 --format json",
    "invest minimum.json --no-lower-bounds --jobs 1 --format json",
    "invest pjm5 --years 0",
    "outages pjm5 --convert 3-4,5-4 --q-percent 50 --jobs 1 --format json",
    "outages offshore --outages generators,stations --jobs 1 --format json",
    "outages pjm5_hybrid --load-scale 2 --jobs 1 --format json",
    "outages pjm5 --outages nothing",
    "sweep pjm5_hybrid --scenarios table.csv --jobs 1 --format json",
    "report pjm5_hybrid -o grid.svg",
    "report pjm5_hybrid --load-scale 2 -o grid.svg",
    "cases",
    "completion bash",
]
# With one of these flags a command has keys of its own, which its other runs must not stand in for.
MODES = ["--secure", "--invest"]
FORMATS_NAMES = ["read_case", "write_case", "grid_from_object"]


def flags():
    """Each command's flags, and each choice of a flag as `--flag=choice`."""
    context = click.Context(cli, **cli.context_settings)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    found = {}
    for name, command in {"hybridopf": cli, **commands}.items():
        found[name] = []
        for parameter in command.get_params(context):
            found[name] += [*parameter.opts, *parameter.secondary_opts]
            choices = getattr(parameter.type, "choices", ())
            found[name] += [f"{parameter.opts[-1]}={choice}" for choice in choices]
    return found


def runs():
    """The exit code of each run, and the JSON keys of each command."""
    codes, keys = {}, {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for line in RUNS:
            words = line.split()
            result = CliRunner().invoke(cli, words, catch_exceptions=False)
            codes[line] = result.exit_code
            if line.endswith("--format json"):
                command = " ".join([words[0], *(mode for mode in MODES if mode in words)])
                keys.setdefault(command, set()).update(_paths(json.loads(result.stdout)))
    return codes, {command: sorted(paths) for command, paths in keys.items()}


def _write_inputs():
    Path("table.csv").write_text("scenario,load_scale\nlow,0.9\nhigh,2\n")
    Path("sized.txt").write_text("3-4:100\n")
    hybridopf.write("pjm5_hybrid", "minimum.json")
    case = json.loads(Path("minimum.json").read_text("utf-8"))
    for unit in case["generators"]:  # more than the load, so no point keeps the minima
        unit["p_min_mw"] = unit["p_max_mw"]
    Path("minimum.json").write_text(json.dumps(case))
    hybridopf.write("offshore", "spur.json")
    case = json.loads(Path("spur.json").read_text("utf-8"))
    case["buses"].append({"bus": 99, "v_min_pu": 0.9, "v_max_pu": 1.1, "load_mw": 1})
    case["ac_branches"].append({"from": 1, "to": 99, "r_pu": 0.01, "x_pu": 0.1})  # a radial outage
    case["dc_generators"] = [{"bus": 4, "p_max_mw": 5, "cost_linear": 9}]
    Path("spur.json").write_text(json.dumps(case))


def _paths(value, path=""):
    """The keys at every depth, such as `buses[].vm_pu`."""
    if isinstance(value, dict):
        for key, item in value.items():
            inner = f"{path}.{key}" if path else key
            yield inner
            if key != "sizes_mw":  # whose keys are the corridors of a result
                yield from _paths(item, inner)
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")


def names():
    """Each public name, with the arguments of a function."""
    public = {name: getattr(hybridopf, name) for name in hybridopf.__all__}
    public |= {f"formats.{name}": getattr(formats, name) for name in FORMATS_NAMES}
    public |= {f"Result.{name}": getattr(hybridopf.Result, name) for name in ("table", "to_dict")}
    return {
        name: list(_arguments(value)) if inspect.isfunction(value) else []
        for name, value in public.items()
    }


def _arguments(function):
    """As `0:case` if it may go by position, and with `=default` if it may be left out."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            (options,) = parameter.annotation.__args__
            yield from (f"{name}=None" for name in options.__annotations__)
            continue
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{place}:"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{position}{parameter.name}{default}"


if __name__ == "__main__":
    codes, keys = runs()
    lists = {"flags": flags(), "keys": keys, "names": names()}
    listing = {
        part: {name: " ".join(items) for name, items in found.items()}
        for part, found in lists.items()
    }
    print(json.dumps(listing | {"exit_codes": codes}, indent=1))
