"""capkit terminal"""

from argparse import ArgumentParser

from capkit.cli import options


def add_rules(parser: ArgumentParser, headways: str = "free", arrivals: str = "flexible") -> None:
    """The rules of a terminal, with the defaults that the help names."""
    parser.add_argument(
        "--necessity", type=float, metavar="X", help="a terminal's margin for delay, from 0 to 1 (default: 0)"
    )
    parser.add_argument(
        "--headways", choices=("even", "free"), help=f"the spacing of a service at a terminal (default: {headways})"
    )
    parser.add_argument(
        "--arrivals",
        choices=("fixed", "flexible"),
        help=f"whether a train arrives at its service's platform, or at any (default: {arrivals})",
    )


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    add_rules(parser, "even", "fixed")
    parser.add_argument("--method", choices=("auto", "milp"), help="a tree search, or the Pyomo model (default: auto)")
    options.add(parser, "budget")
    options.add_out(parser, writes="timetable turns computed_intervals")
