"""capkit assess"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options

_SHARED = ("release", "buffer_s", "time_limit", "effort", "seed")
_TABLES = ("timetable", "assessed", "conflicts", "violations", "critical_chain", "areas", "hours", "methods")


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: the first with all the timetable's routes)")
    parser.add_argument(
        "--no-free-choice",
        dest="free_choice",
        action="store_false",
        help="skip the search for a better order and routes, which takes most of the time",
    )
    options.add(parser, *_SHARED)
    options.add_out(parser, writes=["summary.json", *(f"{name}.csv" for name in _TABLES)])


def run(arguments: Namespace) -> int:
    given = options.given(arguments, "scheme", "free_choice", *_SHARED)
    return options.deliver(capkit.assess(arguments.case, arguments.timetable, **given), arguments)
