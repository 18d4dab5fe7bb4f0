"""capkit check"""

from argparse import ArgumentParser

from capkit.cli import options, terminal


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    parser.add_argument(
        "--period", dest="period_s", type=float, metavar="SECONDS", help="the timetable repeats with this period"
    )
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: the first with all the timetable's routes)")
    options.add(parser, "periods", "release", "buffer_s")
    terminal.add_rules(parser)
    options.add_out(parser, writes="violations")
