"""capkit saturate"""

from argparse import ArgumentParser

from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    group = parser.add_argument_group("in place of the case's [saturation] table")
    add = group.add_argument
    add("--min-connect", type=float, metavar="MINUTES", help="a set turns in more than this time")
    add("--depot-capacity", metavar="N", help='sets that the depot takes in a day, or "unlimited"')
    add("--allocated-sets", metavar="N", help='sets that may leave the depot in a day, or "unlimited"')
    add("--balance", choices=("yes", "no"), help="as many sets return to the depot as leave it")
    add("--depot", action="append", metavar="BORDER", help="a border that leads to the depot; repeat for each")
    add("--turning", action="append", metavar="TYPE", help="a type that turns into a departure; repeat for each")
    options.add_seconds(group, "--interval", "between candidates at the busiest border")
    add("--free-connections", action="store_true", default=None, help="let the model choose the connections")
    options.add_seconds(group, "--tolerance", "let trains shift this far either way")
    options.add_seconds(group, "--period", "the plan repeats (default: the case's period)")
    add = parser.add_argument_group("to fit more trains into a timetable").add_argument
    add("--existing", metavar="TIMETABLE", help="the trains that stay as they are")
    add("--add", metavar="TYPE", help="the type of the trains to fit in")
    options.add(parser, "scheme", "release", "buffer_s", "budget")
    options.add_out(parser, writes="timetable operations limits")
