"""capkit repair"""

from argparse import ArgumentParser

from capkit.cli import options

_LISTS = {
    "closed": ("CELL", "tracks, cells, switches or links that no train may use all day"),
    "fixed": ("TRAIN", "trains, or whole types, that keep their times and tracks"),
}


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    options.add_seconds(parser, "--max-shift", "how far an arrival or a departure may move, either way (default: 180)")
    options.add_seconds(parser, "--step", "the step of those moves (default: 30)")
    options.add_seconds(parser, "--track-change", "count a change of track as so much moving (default: 0)")
    options.add_seconds(parser, "--period", "the timetable repeats with this period (default: the case's)")
    for name, (item, meaning) in _LISTS.items():
        parser.add_argument(f"--{name}", nargs="+", action="extend", metavar=item, help=meaning)
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: the first with all the timetable's routes)")
    options.add(parser, "periods", "release", "buffer_s", "budget")
    options.add_out(parser, writes="timetable changes left_out violations")
