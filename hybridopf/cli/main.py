"""The entry point: finds the command, and turns every ending into an exit code."""

import gc
import importlib
import os
import re
import signal
import sys
from typing import Any, NoReturn

import click

from hybridopf import __version__
from hybridopf.cli.start_up import defer_unused_numpy_modules
from hybridopf.cli.streams import Streams
from hybridopf.errors import InputError
from hybridopf.solvers.second_core import allow_second_core

# Listed here so that the overview loads none of them.
_COMMANDS = {
    "solve": "Optimal power flow, with a certified gap to the global optimum.",
    "flow": "The power flow at the stored set points, and after each outage.",
    "verify": "Check the certificate of a solve, with no solver.",
    "check-exactness": "Does the theorem apply, and was the relaxation exact?",
    "convert": "Write the grid after conversion.",
    "compare": "The hybrid grid against DC OPF, AC OPF and AC switching.",
    "capacity": "The largest factor on all loads that each grid can serve.",
    "plan": "Rank the choices of lines to convert.",
    "invest": "The best size of each link, and whether the upgrade pays.",
    "outages": "What each outage does, on the converted grid and the original.",
    "sweep": "One optimal power flow for each row of a scenario table.",
    "report": "Draw the solved grid, or write a self-contained page.",
    "cases": "List the bundled cases.",
    "completion": "Print the script that completes commands in a shell.",
}
BAD_INPUT, NO_ANSWER, INTERRUPTED, BROKEN_PIPE = 2, 4, 130, 141
_PIECE_OF_LIST = re.compile(r"[\d,;.–—-]*\d[,;]?|[,;]|MW[,;]?|([\d,;][\d,;.–—-]*)?:[\w,;:.+–—-]*")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        defer_unused_numpy_modules()
        return importlib.import_module(f"hybridopf.cli.{name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Join a list that the shell has split at its spaces, such as --convert 3-4, 5-4."""
        joined: list[str] = []
        for word in args:
            in_list = len(joined) > 1 and joined[-2] in ("--convert", "--one-way", "--keep")
            if in_list and _PIECE_OF_LIST.fullmatch(word) and not os.path.exists(word):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        ctx.meta["words"] = tuple(joined)  # for a command that offers itself again
        return super().parse_args(ctx, joined)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _fail(str(error), BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            sys.exit(BROKEN_PIPE)
        except MemoryError:
            _fail("out of memory. Use a machine with more, or fewer --jobs.", NO_ANSWER)


def _fail(message: str, code: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 80},
    epilog="\b\nExample:\n  hybridopf solve pjm5 --convert 3-4,5-4",
)
@click.version_option(__version__, message="hybridopf %(version)s")
def cli() -> None:
    """Optimal power flow on hybrid AC/HVDC grids.

    CASE is a MATPOWER, PSS/E, pandapower, PowerModels or hybridopf file, the name of a bundled
    case, or - for standard input.
    """


def _run(streams: Streams) -> int | str | None:
    """The command's exit code, unless something that it printed did not arrive."""
    code = None
    try:
        try:
            cli(prog_name="hybridopf")
        except SystemExit as ending:
            code = ending.code
        streams.finish()
    except InputError as error:  # from --help, --version, completion or the last flush
        _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        return BROKEN_PIPE
    if isinstance(streams.output.error, BrokenPipeError):
        return BROKEN_PIPE
    if streams.notes.error and not code:
        return BROKEN_PIPE if isinstance(streams.notes.error, BrokenPipeError) else BAD_INPUT
    return code


def main() -> None:
    # The work is sparse, so BLAS's threads only cost start-up time and fight the workers.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Python's own handler would wait for a solver's call to return, which can take minutes.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "SIGCHLD"):  # a caller that ignores it would hide how our children ended
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    allow_second_core()
    # Imports make many objects and no garbage, so collect less often.
    gc.set_threshold(100_000)
    try:
        sys.exit(_run(Streams()))
    finally:
        gc.freeze()  # spares the last collection, which would only delay the exit
