"""The files that a report reads, and one checksum of them all."""

import hashlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from capkit.core.files.cases import case_files
from capkit.core.files.tables import Source
from capkit.core.resources import DATA, examples
from capkit.reporting.notebooks import Notebook, names_a_path

WORKBOOK = "case.xlsx"
_TIMETABLES = ("timetable.csv", "timetable.xlsx")


def case_path(case: Any) -> Path | None:
    """The folder or workbook that holds a case, or a study's case. None if the case is already loaded."""
    if not isinstance(case, str | PathLike):
        return None
    path = Path(case).expanduser()
    path = path.parent if path.name == "case.toml" else path
    for own in (path / "case.toml", path / WORKBOOK, path / "case"):
        if own.exists():
            return path if own.name == "case.toml" else own
    # An output folder named after an example does not hide it. A terminal is the one case that needs no case.toml.
    return DATA / case if case in examples() and not (path / "services.csv").exists() else path


def case_timetable(case: str | Path) -> Path | None:
    """The timetable that is kept with a case, or None if there is none.

    That is a workbook's sheet `timetable`, or else `timetable.csv` or `timetable.xlsx` in the case's folder.

    Args:
        case: A folder, a workbook or a packaged example's name.
    """
    path = case_path(case)
    if path is None or not path.exists():
        return None
    if path.is_file() and Source.open(path).has("timetable"):
        return path
    folders = [path.parent] if path.is_file() else [path, path.parent] if path.name == "case" else [path]
    beside = (own for folder in folders for name in _TIMETABLES for own in folder.glob(name, case_sensitive=False))
    return next(beside, None)


def checksum(case: Any, source: str | Path, notebook: Notebook, values: Mapping[str, Any]) -> str:
    """Of the loaded `case`, the parameters, and every table that they name. Where those lie plays no part."""
    inputs: dict[str, Any] = {"case": case_files(case)}
    for name, parameter in notebook.parameters.items():
        value, base = (values[name], Path.cwd()) if name in values else (parameter.default, notebook.folder)
        if name == "timetable" and value is None and (own := case_timetable(source)):
            value = str(own.absolute())
        if name == "beside" and value:  # another case
            value = case_files(value)
        elif name != "case" and names_a_path(name, value, base) and (base / value).is_file():
            value = (base / value).read_bytes()
        inputs.setdefault(name, value)
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
