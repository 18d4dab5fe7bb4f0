"""capkit routes"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import capkit
from capkit.cli import options
from capkit.core.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    parser.add_argument("--scheme", metavar="S", help="derive this scheme alone (default: all)")
    parser.add_argument("--mode", choices=("physics", "simple"), help="how to time the routes (default: physics)")
    parser.add_argument("--driving", choices=("manual", "automatic"), help="who drives (default: manual)")
    parser.add_argument("--alternatives", type=int, metavar="N", help="routes to keep between two ends (default: 3)")
    parser.add_argument("--fresh", action="store_true", help="drop the corrections that were made to the tables")
    parser.add_argument("--margins", action="store_true", help="give planning rules in place of the locking")
    options.add_seconds(parser, "--step", "round those margins up to this step (default: 1)")
    options.add(parser, "release")
    options.add_out(
        parser,
        help="write a station case to this folder, or to a workbook if it ends in .xlsx",
        writes="headways corrections too_short",
    )


def run(arguments: Namespace) -> int:
    if arguments.margins and arguments.out and arguments.out.resolve() == Path(arguments.case).resolve():
        raise InputError("The planning rules would replace the case's diagram and locking. Give --out another place.")
    options.require_usable_out(arguments, options.case_files(arguments, arguments.case))
    return options.ask(capkit.routes, arguments)
