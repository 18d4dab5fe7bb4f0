"""capkit compress"""

from argparse import ArgumentParser, BooleanOptionalAction

from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    parser.add_argument(
        "--objective", choices=("occupation", "ends", "begins-and-ends"), help="what to minimise (default: occupation)"
    )
    parser.add_argument("--method", choices=("auto", "milp", "schedule-and-fix"), help="how to solve (default: auto)")
    parser.add_argument(
        "--cyclic",
        action=BooleanOptionalAction,
        help="find the shortest period in which the mix repeats (default: if the case has a period)",
    )
    options.add(parser, "scheme", "periods", "release", "buffer_s", "fixed_times", "budget", "out")
