"""capkit compress"""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

import capkit
from capkit.cli import options

_SHARED = ("periods", "scheme", "release", "buffer_s", "fixed_times", "time_limit", "effort", "seed", "workers")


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
    options.add(parser, *_SHARED, "out")


def run(arguments: Namespace) -> int:
    result = capkit.compress(arguments.case, **options.given(arguments, "objective", "method", "cyclic", *_SHARED))
    return options.deliver(result, arguments)
