"""The entry point: it picks the command, and turns each way of failing into one line."""

import os
import sys
import warnings
from collections.abc import Sequence

from gpudpp._cli import doctor, fit, merge, sample, study, summarize
from gpudpp._cli.options import Parser
from gpudpp._core.errors import CouplingError, GpuError, InputError
from gpudpp._core.version import VERSION


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser(prog="gpudpp", description="Exact simulation of determinantal point processes.")
    parser.add_argument("--version", action="version", version=f"gpudpp {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (study, merge, sample, summarize, fit, doctor):
        name = command.__name__.rpartition(".")[2]
        subparser = commands.add_parser(name, help=command.HELP, description=command.HELP)
        subparser.set_defaults(run=command.run)
        command.describe(subparser)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            options = parser.parse_args(arguments)
            return int(options.run(options))
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except BrokenPipeError:  # as under `head`; Python would fail again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (CouplingError, GpuError, MemoryError, OSError) as error:
        _say(f"error: {str(error) or 'out of memory'}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130


def _say(line: str) -> None:
    print(f"gpudpp: {line}", file=sys.stderr)
