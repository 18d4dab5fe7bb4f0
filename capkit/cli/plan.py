"""capkit plan"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options

_SHARED = ("periods", "scheme", "release", "time_limit", "effort", "seed", "workers")


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    add = parser.add_argument
    add("--period", dest="period_s", type=int, metavar="SECONDS", help="the period (default: the case's, or 3600)")
    add("--step", dest="step_s", type=int, metavar="SECONDS", help="30 or 60 for half or whole minutes (default: 1)")
    add("--one-platform", action="store_true", help="keep each regular service to one track")
    add(
        "--same-dwell", action="store_true", help="keep each regular service to one dwell, even where that costs buffer"
    )
    add("--spare", action="append", metavar="TYPE", help="count the further paths that fit for this type; may repeat")
    add(
        "--spare-buffer",
        dest="spare_buffer_s",
        type=int,
        metavar="SECONDS",
        help="the buffer that they must leave (default: 0)",
    )
    options.add(parser, *_SHARED)
    options.add_out(parser, writes="timetable services gaps connections changed_timetable")


def run(arguments: Namespace) -> int:
    given = options.given(
        arguments, "period_s", "step_s", "one_platform", "same_dwell", "spare", "spare_buffer_s", *_SHARED
    )
    return options.deliver(capkit.plan(arguments.case, **given), arguments)
