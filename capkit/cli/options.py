"""What commands share: options, exit statuses, and the way that an answer is handed over.

def add_arguments(parser):
    options.add(parser, "case", "scheme", "budget", "out")

Each option's `dest` is a keyword of the study.
"""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from capkit.core.errors import InputError
from capkit.core.files.output import require_writable
from capkit.core.wording import with_flags
lazy from capkit.core.answer import Answer

DONE, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

# By the name of the keyword that the studies take.
_SHARED: dict[str, tuple[str, dict[str, Any]]] = {
    "scheme": ("--scheme", {"metavar": "S", "help": "the scheme to use (default: the case's first)"}),
    "release": ("--release", {"choices": ("sectional", "route"), "help": "the release rule (default: the case's)"}),
    "buffer_s": ("--buffer", {"type": int, "metavar": "SECONDS", "help": "time between two trains' holds of a cell"}),
    "fixed_times": (
        "--no-fixed-times",
        {"action": "store_false", "help": "set intervals, clock minutes, relations and windows aside"},
    ),
    "periods": (
        "--periods",
        {"type": int, "metavar": "N", "help": "times repeat every period, but tracks take so many to come round"},
    ),
    "time_limit": (
        "--time-limit",
        {"type": float, "metavar": "SECONDS", "help": "solve for this long (default: fixed work, which reproduces)"},
    ),
    "effort": ("--effort", {"type": float, "metavar": "X", "help": "scale that fixed work (default: 1)"}),
    "seed": ("--seed", {"type": int, "metavar": "N", "help": "the seed of the search (default: 0)"}),
    "workers": (
        "--workers",
        {"type": int, "metavar": "N", "help": "searches at once, at most (default: 2, or all cores with a time limit)"},
    ),
}


def add(parser: ArgumentParser, *names: str) -> None:
    """Add shared arguments by their keywords, or: case, timetable, out, and budget for the four of a search."""
    for name in names:
        if name == "case":
            parser.add_argument("case", metavar="CASE", help="a folder, an .xlsx workbook or a packaged example")
        elif name == "timetable":
            parser.add_argument("timetable", metavar="TIMETABLE", help="a .csv or .xlsx file")
        elif name == "budget":
            add(parser, "time_limit", "effort", "seed", "workers")
        elif name == "out":
            add_out(parser)
        else:
            flag, settings = _SHARED[name]
            parser.add_argument(flag, dest=name, **settings)


def add_out(
    parser: ArgumentParser,
    help: str = "write the results to this folder, or to a workbook if it ends in .xlsx",
    writes: str = "timetable",
) -> None:
    """Add `--out` and `--overwrite`. `writes` names every table that the command may write, between spaces.

    If one of them cannot be written, the command stops before it starts.
    """
    parser.add_argument("--out", type=Path, metavar="DIR", help=help)
    add_overwrite(parser)
    parser.set_defaults(writes=["summary.json", *(f"{table}.csv" for table in writes.split())])


def add_seconds(parser: Any, flag: str, help: str) -> None:
    """Add a duration to a parser or a group. The keyword of --max-shift is `max_shift_s`."""
    parser.add_argument(flag, dest=f"{flag[2:]}_s".replace("-", "_"), type=int, metavar="SECONDS", help=help)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace even files that are not as capkit left them")


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, as keywords, so that each default lives in the study alone.

    With no `names`, all but those that say where the answer goes.
    """
    wanted = names or vars(arguments).keys() - {"out", "overwrite", "writes", "run"}
    return {name: value for name, value in vars(arguments).items() if name in wanted and value is not None}


def ask(study: Callable[..., Answer], arguments: Namespace, **instead: Any) -> int:
    return deliver(study(**given(arguments) | instead), arguments)


def deliver(answer: Answer, arguments: Namespace) -> int:
    """Print the answer and save it. The status is 1 where a solver has no timetable or a check is not `ok`."""
    try:
        print(with_flags(str(answer), vars(arguments)), flush=True)
    finally:  # A closed pipe must not lose the files.
        if arguments.out is not None:
            answer.save(arguments.out, overwrite=arguments.overwrite)
    if arguments.out is not None:
        print(f"Written to {arguments.out}")
        if arguments.out.is_dir() and not all(map(_is_ascii, arguments.out.glob("*.csv"))):
            print("Excel garbles accents and other scripts in CSV files. For Excel, give --out a name ending in .xlsx.")
    failed = getattr(answer, "status", None) in ("infeasible", "unknown") or not getattr(answer, "ok", True)
    return NOT_SOLVED if failed else DONE


def _is_ascii(file: Path) -> bool:
    try:
        return not file.is_file() or file.read_bytes().isascii()
    except OSError:
        return True


def case_files(arguments: Namespace, read_from: str | None, folder: str = "") -> list[str]:
    """Those of a station case that goes to this folder of `--out`. One that was read from there may stay the same."""
    from capkit.station.files import TABLES

    if arguments.out and read_from and Path(read_from).resolve() == (arguments.out / folder).resolve():
        return []
    return [folder + ("case.toml" if table.name == "case" else f"{table.name}.csv") for table in TABLES]


def require_usable_out(arguments: Namespace, more: Sequence[str] = ()) -> None:
    """Refuse now an `--out` that would be refused after a long search. `more` are files that depend on the input."""
    out: Path | None = getattr(arguments, "out", None)
    if out is None:
        return
    folder, names = (out.parent, [out.name]) if out.suffix.lower() == ".xlsx" else (out, [*arguments.writes, *more])
    require_writable(folder, names, arguments.overwrite)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {out}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {out}: no permission for {nearest}.")
