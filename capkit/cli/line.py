"""capkit line"""

from argparse import ArgumentParser

from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    parser.add_argument(
        "--max-deviation",
        type=float,
        metavar="MINUTES",
        help="the most that cross-line trains may deviate from their ideal arrivals, in all (default: no limit)",
    )
    parser.add_argument("--front", action="store_true", help="also find the front of occupancy against deviation")
    parser.add_argument("--method", choices=("auto", "milp", "nsga2"), help="how to solve (default: auto)")
    options.add(parser, "budget")
    options.add_out(parser, writes="timetable by_train by_section front front_timetables front_sections")
