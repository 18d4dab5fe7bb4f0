"""capkit new"""

import shlex
from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options
from capkit.core.resources import examples


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the study folder to make")
    parser.add_argument(
        "--from",
        dest="example",
        metavar="EXAMPLE",
        help=f"the case to start from: one of {', '.join(examples())}, or your own (default: bdd)",
    )
    parser.add_argument(
        "--workbook", action="store_true", help="write the case as case.xlsx, with a note on each column"
    )
    options.add_overwrite(parser)


def run(arguments: Namespace) -> int:
    folder = capkit.new(**options.given(arguments), overwrite=arguments.overwrite)
    print(
        f"Made a study in {folder}. Edit its case, and open its notebooks with: capkit lab {shlex.quote(str(folder))}"
    )
    return options.DONE
