"""capkit lab"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", metavar="DIR", help="the study folder (default: the current folder)")
    parser.add_argument(
        "--port", type=int, metavar="N", help="the port to serve on (default: 8888 or the next free one)"
    )
    parser.add_argument("--no-browser", dest="browser", action="store_false", help="only print the address")


def run(arguments: Namespace) -> int:
    capkit.lab(**options.given(arguments))
    return options.DONE
