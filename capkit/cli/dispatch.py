"""Find the command, run it, and turn whatever happens into a message and an exit status."""

import argparse
import io
import keyword
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import capkit
from capkit.cli.options import BAD_INPUT, DONE, INTERRUPTED, ask, require_usable_out
from capkit.core.errors import InputError

COMMANDS = {
    "compress": "Find a station's capacity for its traffic mix, with a proven bound.",
    "plan": "Plan a repeating service with the greatest buffer between its trains.",
    "check": "List the conflicts and broken rules of a timetable.",
    "assess": "Measure how much of the capacity a given timetable uses.",
    "repair": "Make a timetable work with the least change, and bound how little that can be.",
    "compare": "Compare schemes, with the gain inside a proven interval.",
    "upgrade": "Propose what to build, with each gain inside a proven interval.",
    "routes": "Derive cells, routes and blocking times from a track diagram.",
    "saturate": "Fit as many candidate trains as possible into the day.",
    "terminal": "Find the shortest period of a stub terminal.",
    "line": "Find the least occupancy of a line.",
    "import": "Turn a layout file or a GTFS feed into a station case.",
    "report": "Run notebooks and write each as one HTML file that needs no network.",
    "new": "Make a study folder with a case and the notebooks.",
    "lab": "Open a study folder in JupyterLab.",
}


def command_parser(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"capkit {command}", description=COMMANDS[command], allow_abbrev=False)
    module = import_module(f"capkit.cli.{command}_" if keyword.iskeyword(command) else f"capkit.cli.{command}")
    module.add_arguments(parser)
    parser.set_defaults(run=getattr(module, "run", lambda arguments: ask(getattr(capkit, command), arguments)))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0 when done, 1 for conflicts or no timetable, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A console may not be able to show a station's name.
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except InputError as error:
        print(error, file=sys.stderr)
    except OSError as error:
        print(f"{error.filename}: {error.strerror}." if error.filename else error, file=sys.stderr)
    except KeyboardInterrupt:
        logging.disable()  # As they shut down, libraries log tracebacks of the work that was cut short.
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return BAD_INPUT


def _run(argv: list[str]) -> int:
    try:
        command = _top_parser().parse_args(argv[:1]).command
        arguments = command_parser(command).parse_intermixed_args(argv[1:])
    except SystemExit as stop:
        return BAD_INPUT if stop.code else DONE
    require_usable_out(arguments)
    return int(arguments.run(arguments))


def _top_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="capkit",
        description=f"{capkit.__doc__}\n\ncommands:\n{listing}",
        epilog="Try: capkit compress bdd --scheme S2\nFor a command's options: capkit COMMAND --help",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"capkit {capkit.__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of: %(choices)s")
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)
