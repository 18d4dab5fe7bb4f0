"""capkit compare"""

import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace

import capkit
from capkit.cli import options
from capkit.core.files.output import safe_names

_SHARED = ("release", "buffer_s", "fixed_times", "time_limit", "effort", "seed", "workers")


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    parser.add_argument("others", nargs="*", metavar="CASE", help="more cases, to compare in place of schemes")
    parser.add_argument(
        "--schemes", nargs="+", metavar="S", help="two or more; gains are over the first (default: all)"
    )
    parser.add_argument(
        "--cyclic",
        action=BooleanOptionalAction,
        help="compare the shortest periods in which the mix repeats (default: if the case has a period)",
    )
    parser.add_argument(
        "--spare", dest="path_type", metavar="TYPE", help="with a period, count spare paths of this type"
    )
    parser.add_argument("--dispatch", action="store_true", help="with a period, simulate delays with a dispatcher")
    options.add(parser, *_SHARED)
    options.add_out(parser, writes="schemes gains by_cell conflicts service plans")


def run(arguments: Namespace) -> int:
    from capkit.decisions.compare.study import layouts

    case = [arguments.case, *arguments.others] if arguments.others else arguments.case
    if arguments.out is not None:
        with warnings.catch_warnings(action="ignore"):  # The study will show them.
            folders = safe_names(layouts(case, arguments.schemes, arguments.release), arguments.writes).values()
        files = [f"{folder}/{file}" for folder in folders for file in ("summary.json", "timetable.csv")]
        options.require_usable_out(arguments, files)
    return options.deliver(
        capkit.compare(case, **options.given(arguments, "schemes", "cyclic", "path_type", "dispatch", *_SHARED)),
        arguments,
    )
