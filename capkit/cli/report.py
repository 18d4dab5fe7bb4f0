"""capkit report"""

from argparse import ArgumentParser, Namespace

import capkit
from capkit.cli import options
from capkit.core.errors import InputError

_SHARED = ("scheme", "release", "time_limit", "seed")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="a path, or a packaged notebook such as 02_compression or 02 (default: the four core notebooks)",
    )
    parser.add_argument("--case", metavar="CASE", help="a folder, an .xlsx workbook or a packaged example")
    parser.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter of the notebooks; repeat it for more",
    )
    parser.add_argument("--scenarios", metavar="FILE", help="a table with a name and parameters in each row")
    parser.add_argument("--scheme", metavar="S", help="the scheme (default: each notebook's own choice)")
    options.add(parser, "release")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="each notebook's time_limit")
    options.add(parser, "seed")
    options.add_out(parser, "write the reports to this folder (default: reports)")
    parser.set_defaults(writes=["index.html"])


def run(arguments: Namespace) -> int:
    parameters: dict[str, str] = {}
    for name, value in arguments.parameter:
        if parameters.setdefault(name, value) != value:
            raise InputError(f"The parameter {name} is given twice, as {parameters[name]!r} and as {value!r}.")
    chosen = options.given(arguments, "case", "scenarios", "out", "overwrite", *_SHARED)
    print(capkit.report(arguments.notebooks, parameters=parameters, progress=True, **chosen))
    return options.DONE
