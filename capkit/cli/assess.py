"""capkit assess"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options

_TABLES = "timetable assessed left_out conflicts violations critical_chain areas hours methods fullness"


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    options.add_seconds(parser, "--period", "the timetable repeats with this period (default: the case's)")
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: the first with all the timetable's routes)")
    parser.add_argument(
        "--no-free-choice",
        dest="free_choice",
        action="store_false",
        help="skip the search for a better order and routes, which takes most of the time",
    )
    options.add(parser, "release", "buffer_s", "budget")
    options.add_out(parser, writes=_TABLES)


def run(arguments: Namespace) -> int:
    answer = capkit.assess(**options.given(arguments))
    status = options.deliver(answer, arguments)
    # A day with stabled trains has no cycle, and is none the worse for it.
    return options.DONE if answer.ok and answer.infeasible else status
