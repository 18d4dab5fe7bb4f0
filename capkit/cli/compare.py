"""capkit compare"""

import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace

import capkit
from capkit.cli import options
from capkit.core.files.output import safe_names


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
    options.add(parser, "periods", "release", "buffer_s", "fixed_times", "budget")
    options.add_out(parser, writes="schemes gains by_cell conflicts service plans")


def run(arguments: Namespace) -> int:
    from capkit.decisions.compare.study import layouts

    others = vars(arguments).pop("others")
    case = [arguments.case, *others] if others else arguments.case
    if arguments.out is not None:
        with warnings.catch_warnings(action="ignore"):  # The study will show them.
            folders = safe_names(layouts(case, arguments.schemes, arguments.release), arguments.writes).values()
        files = [f"{folder}/{file}" for folder in folders for file in ("summary.json", "timetable.csv")]
        options.require_usable_out(arguments, files)
    return options.ask(capkit.compare, arguments, case=case)
