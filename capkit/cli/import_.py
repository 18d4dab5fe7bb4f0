"""capkit import"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import capkit
from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="railML 2.x or 3.x, or an OpenStreetMap .osm extract")
    parser.add_argument(
        "--derive-routes", action="store_true", help="ignore the routes that a railML file lists, and allow every way"
    )
    parser.add_argument("--alternatives", type=int, metavar="N", help="routes to keep between two ends (default: 3)")
    options.add_out(parser, help="write a station case to this folder, or to a workbook if it ends in .xlsx", writes=())


def run(arguments: Namespace) -> int:
    answer = capkit.read_layout(arguments.file, **options.given(arguments, "derive_routes", "alternatives"))
    status = options.deliver(answer, arguments)
    if arguments.out is None:
        print("Nothing was written. Add --out DIR to keep the case.")
    return status
