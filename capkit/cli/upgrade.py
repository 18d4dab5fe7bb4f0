"""capkit upgrade"""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

import capkit
from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, "case")
    parser.add_argument("--top", type=int, metavar="N", help="the most proposals to make (default: 5)")
    parser.add_argument(
        "--kinds",
        nargs="*",
        metavar="KIND",
        help="of crossover, bypass, flyover, slip, platform, longer, sharing, signal, joint and faster; "
        "with planning rules and no diagram, of margin, conflict and platform (default: all)",
    )
    parser.add_argument("--candidates", nargs="+", metavar="S", help="other schemes of the case to try as well")
    parser.add_argument(
        "--bar",
        dest="barred",
        nargs="+",
        action="extend",
        metavar="PLACE",
        help="nodes, links, tracks, cells or areas to leave alone, or boxes in the drawing as X,Y,X,Y",
    )
    parser.add_argument("--rank", choices=("gain", "gain-for-cost"), help="the order of the proposals (default: gain)")
    parser.add_argument("--costs", metavar="FILE", help="a table of item and cost (default: assumed unit costs)")
    parser.add_argument("--no-pairs", dest="pairs", action="store_false", help="try single changes alone")
    parser.add_argument(
        "--cyclic",
        action=BooleanOptionalAction,
        help="measure the shortest period in which the mix repeats (default: if the case has a period)",
    )
    options.add(parser, "scheme", "release", "buffer_s", "fixed_times", "budget")
    options.add_out(parser, writes="proposals candidates unit_costs timetables/*")


def run(arguments: Namespace) -> int:
    options.require_usable_out(arguments, options.case_files(arguments, None, "case/"))
    return options.ask(capkit.upgrade, arguments)
