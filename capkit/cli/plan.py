"""capkit plan"""

from argparse import ArgumentParser

from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    add = parser.add_argument
    options.add_seconds(parser, "--period", "the period (default: the case's, or 3600)")
    options.add_seconds(parser, "--step", "30 or 60 for half or whole minutes (default: 1)")
    add("--one-platform", action="store_true", help="keep each regular service to one track")
    add(
        "--same-dwell", action="store_true", help="keep each regular service to one dwell, even where that costs buffer"
    )
    add("--spare", action="append", metavar="TYPE", help="count the further paths that fit for this type; may repeat")
    options.add_seconds(parser, "--spare-buffer", "the buffer that they must leave (default: 0)")
    options.add(parser, "scheme", "periods", "release", "budget")
    options.add_out(parser, writes="timetable services gaps connections changed_timetable")
