"""Loading, building and saving cases of every kind.

Each kind has a module: `files.py` in its own folder. These are all that is asked of it:

    TABLES: Sequence[Table]                  # for the notes in workbooks; a Table named "case" describes the settings
    read(source: Source) -> the case         # raises InputError
    tables(case) -> dict[str, DataFrame]     # what to write; the settings, if any, as "case": settings_frame({...})
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
import tomli_w

from capkit.core.errors import InputError, did_you_mean, warn
from capkit.core.files.grids import frame_grid, plain
from capkit.core.files.output import Content, is_users, write_files
from capkit.core.files.settings import flatten, from_grid, nest, sheet_text
from capkit.core.files.tables import Source, settings_frame
from capkit.core.files.workbooks import OTHER_SUFFIXES, SUFFIXES
from capkit.core.files.writing import csv_text, workbook_bytes
from capkit.core.resources import DATA, examples
lazy from capkit.corridor.case import LineCase
lazy from capkit.metro.case import Terminal
lazy from capkit.station.case import Case

_TABLES_BY_KIND = {
    "station": ("cells", "routes", "locking", "train_types", "traffic", "nodes", "links", "margins"),
    "terminal": ("services", "intervals", "nodes", "links"),
    "line": ("sections", "trains"),
}
_FOLDER_BY_KIND = {"station": "station", "terminal": "metro", "line": "corridor"}


def load(case: Any) -> Any:
    """A station, terminal or line case from its files.

    Args:
        case: A folder, a workbook or a packaged example's name. A folder here comes before an example of the same
            name. A case that is already loaded is returned as it is.
    """
    return _load_kind(case, None)


def load_station(case: Any, *, for_its_tables: bool = True) -> Case:
    """A study that rests on the interlocking tables is warned if they are older than what they were derived from."""
    station = _load_kind(case, "station")
    if for_its_tables and station.derivation and station.derivation.outdated:
        warn(station.derivation.outdated)
    return station


def load_terminal(case: Any) -> Terminal:
    return _load_kind(case, "terminal")


def load_line(case: Any) -> LineCase:
    return _load_kind(case, "line")


def kind_of(case: Any) -> str:
    """Whether a loaded case is a "station", a "terminal" or a "line"."""
    if isinstance(case, Case):
        return "station"
    if isinstance(case, Terminal):
        return "terminal"
    if isinstance(case, LineCase):
        return "line"
    raise InputError(f"A case is a folder, a workbook, an example's name or a loaded case, not {type(case).__name__}.")


def build_case(
    base: Any = None,
    *,
    name: str | None = None,
    operating_hours: float | None = None,
    schemes: Sequence[str] | None = None,
    release: str | None = None,
    settings: Mapping[str, Any] | None = None,
    period_s: int | None = None,
    **tables: pd.DataFrame | None,
) -> Any:
    """A case from DataFrames, each given under its table's name: `cells=`, `routes=`, `traffic=` and so on.

    The result is checked as a loaded case is, and `build_case(**case_tables(case))` is `case`.

    Args:
        base: A case from which whatever is not given comes.
        name: The name in charts and reports.
        operating_hours: How long the station is open for the traffic given.
        schemes: The names of the layout's variants.
        release: "sectional" or "route".
        settings: Any other keys of case.toml.
        period_s: The traffic is one period of this length, and repeats.
        **tables: The DataFrames. One that is given as None is dropped from the base.
    """
    base = None if base is None else load(base)
    frames: dict[str, Any] = case_tables(base) if base else {}
    frames = {table: frame for table, frame in (frames | tables).items() if frame is not None}
    given = {
        "name": name,
        "operating_hours": operating_hours,
        "schemes": schemes,
        "release": release,
        "period_s": period_s,
    }
    values = {s.key: s.field for s in from_grid(frame_grid(frames["case"], "case"))} if "case" in frames else {}
    values |= flatten({**(settings or {}), **given})
    if values:
        frames["case"] = settings_frame(values)
    source = Source.of_frames(frames)
    module = _module(kind_of(base) if base else _recognise(source) or "station")
    known = ["case", *(table.name for table in module.TABLES)]
    if unknown := [table for table in tables if table not in known]:
        raise InputError(f'A case has no table "{table}".{did_you_mean(table, known)}' for table in unknown)
    return module.read(source)


def case_tables(case: Any) -> dict[str, pd.DataFrame]:
    """The case as DataFrames by table name, with its settings under "case". Change them and call `build_case`.

    Args:
        case: A folder, a workbook, an example's name or a loaded case.
    """
    case = load(case)
    return _module(kind_of(case)).tables(case)


def case_files(case: Any) -> dict[str, Content]:
    """The files of a case's folder, for `write_files`. The tables that it lacks are None."""
    case = load(case)
    module, frames = _module(kind_of(case)), case_tables(case)
    if kind_of(case) == "station":
        frames = module.without_unused(frames)
    files: dict[str, Content] = {f"{table.name}.csv": None for table in module.TABLES if table.name != "case"}
    files["case.toml"] = None
    if (settings := frames.pop("case", None)) is not None:
        files["case.toml"] = tomli_w.dumps(nest((key, _toml_value(value)) for key, value in settings.to_numpy()))
    return files | {f"{table}.csv": csv_text(frame) for table, frame in frames.items()}


def case_workbook(case: Any, more: Mapping[str, pd.DataFrame] | None = None) -> bytes:
    """The case as one workbook, with a note on every column so that it serves as a template, and any `more` sheets."""
    case = load(case)
    module, frames = _module(kind_of(case)), case_tables(case)
    described = list(module.TABLES)
    if kind_of(case) == "station":
        frames, described = module.as_sheets(case, frames)
    if "case" in frames:
        declared = [name for table in module.TABLES if table.name == "case" for name in table.column_names]
        pairs = frames["case"].to_numpy()
        values = [value if key in declared or "." not in key else sheet_text(plain(value)) for key, value in pairs]
        frames["case"] = frames["case"].assign(value=pd.Series(values, dtype=object))
    return workbook_bytes({**frames, **(more or {})}, described)


def save_case(case: Any, path: str | PathLike[str], overwrite: bool = False) -> Path:
    """Write a case so that `load` gives it back unchanged.

    Args:
        case: A loaded case, or anything that `load` takes.
        path: A folder, or a workbook if it ends in .xlsx.
        overwrite: Replace even files that are not as capkit left them.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() == ".xlsx":
        write_files(path.parent, {path.name: case_workbook(case)}, overwrite)
    elif path.suffix.lower() in (*SUFFIXES, *OTHER_SUFFIXES, ".csv"):
        raise InputError(f"{path}: a case is saved as a folder or as an .xlsx workbook.")
    else:
        files = case_files(case)
        # A table of the user's that the case lacks would be read back as part of it, so it is emptied, if allowed.
        for table in _module(kind_of(load(case))).TABLES:
            file = f"{table.name}.csv"
            if file in files and files[file] is None and is_users(path, file):
                files[file] = csv_text(pd.DataFrame(columns=table.column_names))
        write_files(path, files, overwrite)
    return path


def _module(kind: str) -> ModuleType:
    return import_module(f"capkit.{_FOLDER_BY_KIND[kind]}.files")


def _recognise(source: Source) -> str | None:
    present = {kind: sum(map(source.has, tables)) for kind, tables in _TABLES_BY_KIND.items()}
    return max(present, key=present.__getitem__) if any(present.values()) else None


def _find(given: str | PathLike[str]) -> tuple[Source, str]:
    try:
        path = Path(given).expanduser()
        exists = bool(str(given)) and path.exists()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(given)[:100]!r} cannot be opened: {error}.") from error
    if exists:
        source = Source.open(path)
        if kind := _recognise(source):
            return source, kind
    # An output folder named after an example does not hide it.
    if isinstance(given, str) and given in examples() and path != DATA / given:
        return _find(DATA / given)
    if not exists:
        raise InputError(
            f'There is no folder, workbook or example "{given}".{did_you_mean(given, examples())} '
            f"The examples are: {', '.join(examples())}."
        )
    for inner in (path / "case.xlsx", path / "case"):
        if inner.exists():
            return _find(inner)
    wanted = ", ".join(map(source.label, ("case", "cells", "routes", "locking", "train_types", "traffic")))
    raise InputError(f"{path} holds no case. A station has {wanted}.")


def _load_kind(case: Any, wanted: str | None) -> Any:
    if hasattr(case, "_as_case"):  # the answers of `routes`, `read_layout` and `read_gtfs` stand for their cases
        case = case._as_case()
    source, kind = _find(case) if isinstance(case, str | PathLike) else (None, kind_of(case))
    if wanted and kind != wanted:
        subject, command = f'"{case}"' if source else "This", "compress" if kind == "station" else kind
        raise InputError(f"{subject} is a {kind} case, but a {wanted} case is needed here. Try `capkit {command}`.")
    return _module(kind).read(source) if source else case


def _toml_value(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if isinstance(value, dt.timedelta) else value
