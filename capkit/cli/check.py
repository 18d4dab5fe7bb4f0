"""capkit check"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options

_SHARED = ("scheme", "release", "buffer_s")


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    parser.add_argument(
        "--period", dest="period_s", type=int, metavar="SECONDS", help="the timetable repeats with this period"
    )
    options.add(parser, *_SHARED)
    options.add_out(parser, writes=["summary.json"])


def run(arguments: Namespace) -> int:
    answer = capkit.check(arguments.case, arguments.timetable, **options.given(arguments, "period_s", *_SHARED))
    return options.deliver(answer, arguments)
