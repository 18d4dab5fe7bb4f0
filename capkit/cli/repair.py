"""capkit repair"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options

_SHARED = ("periods", "release", "buffer_s", "time_limit", "effort", "seed", "workers")
_SECONDS = {
    "max_shift_s": ("--max-shift", "how far an arrival or a departure may move, either way (default: 180)"),
    "step_s": ("--step", "the step of those moves (default: 30)"),
    "track_change_s": ("--track-change", "count a change of track as so much moving (default: 0)"),
    "period_s": ("--period", "the timetable repeats with this period (default: the case's)"),
}
_LISTS = {
    "closed": ("TRACK", "tracks that no train may use"),
    "fixed": ("TRAIN", "trains, or whole types, that keep their times and tracks"),
}


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case", "timetable")
    for name, (flag, meaning) in _SECONDS.items():
        parser.add_argument(flag, dest=name, type=int, metavar="SECONDS", help=meaning)
    for name, (item, meaning) in _LISTS.items():
        parser.add_argument(f"--{name}", nargs="+", action="extend", metavar=item, help=meaning)
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: the first with all the timetable's routes)")
    options.add(parser, *_SHARED)
    options.add_out(parser, writes="timetable changes left_out violations")


def run(arguments: Namespace) -> int:
    given = options.given(arguments, "scheme", *_SECONDS, *_LISTS, *_SHARED)
    return options.deliver(capkit.repair(arguments.case, arguments.timetable, **given), arguments)
