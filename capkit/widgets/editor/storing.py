"""Opening and saving the editor's work, finished or not, and a copy of what is unsaved for when the kernel ends."""

import secrets
import shutil
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.errors import InputError, Problems
from capkit.core.files.cases import case_files, case_workbook, load_station, save_case
from capkit.core.files.output import safe_name, write_files
from capkit.core.files.tables import Column, Source, Table
from capkit.core.files.writing import csv_text
from capkit.layout.answer import Assumption
from capkit.layout.editing.draft import Draft
from capkit.layout.importing.study import ImportedLayout
from capkit.station import files
from capkit.station.case import Case
from capkit.widgets.worker import NewestOnly

_ASSUMPTIONS = Table("assumptions", tuple(Column(name, default="") for name in Assumption._fields))

Work = tuple[Case, tuple[Assumption, ...]]


def open_work(given: Any) -> Work:
    """A case, with the assumptions that were saved beside it. It may have faults, if the editor can show them."""
    if not isinstance(given, str | PathLike) or not Path(given).expanduser().exists():
        rows = given.tables()["assumptions"].to_numpy() if isinstance(given, ImportedLayout) else ()
        return load_station(given, for_its_tables=False), tuple(map(Assumption._make, rows))
    source = Source.open(Path(given).expanduser())
    try:
        case = load_station(given, for_its_tables=False)
    except InputError:
        if not (unfinished := _unfinished(source)):
            raise
        case = unfinished
    return case, tuple(Assumption(**row) for row in source.rows(_ASSUMPTIONS, Problems(), required=False))


def _unfinished(source: Source) -> Case | None:
    """None if it is broken in a way that drawing cannot mend, such as a link to a node that is not there."""
    with suppress(InputError):
        case = files.read(source, checked=False)
        if (
            (diagram := case.diagram)
            and Draft(diagram).diagram() == diagram
            and len(diagram.legs) == len(diagram.nodes)
        ):
            return case
    return None


def save_work(work: Work, path: Path, overwrite: bool) -> None:
    """To a folder, or to a workbook if `path` ends in .xlsx."""
    case, assumptions = work
    table = pd.DataFrame(assumptions, columns=Assumption._fields)
    if path.suffix.lower() == ".xlsx":
        write_files(
            path.parent, {path.name: case_workbook(case, {"assumptions": table} if assumptions else {})}, overwrite
        )
    else:
        save_case(case, path, overwrite)
        write_files(path, {"assumptions.csv": csv_text(table) if assumptions else None}, overwrite)


def is_taken(case: Case, path: Path) -> bool:
    """Whether to save the `case` at this `path` would replace anything. An earlier save is the planner's work too."""
    return path.is_file() or any((path / name).exists() for name in (*case_files(case), "assumptions.csv"))


class Keeper:
    """Writes unsaved work beside the notebook, in the background. `left` has earlier editors' copies, the newest last.

    A copy is filed under the station's name as it was opened and as it is now, since a later editor may have either.
    """

    def __init__(self, station: str) -> None:
        self._root, self._station = Path(".ipynb_checkpoints", "capkit").absolute(), safe_name(station)
        found = {*self._root.glob(f"{self._station}/*/*/case.toml"), *self._root.glob(f"*/{self._station}/*/case.toml")}
        self.left = [file.parent for file in sorted(found, key=lambda file: file.stat().st_mtime)]
        self.failure = ""
        self.writer = NewestOnly(self._write)
        self._copy: Path | None = None

    def _write(self, work: Work | None) -> None:
        """With no `work`, nothing is unsaved. The last copy goes only once the next is whole."""
        copy = work and self._root / self._station / safe_name(work[0].name) / secrets.token_hex(4)
        try:
            if work and copy:
                save_work(work, copy, overwrite=True)
        except InputError as error:
            self.failure = f"No copy of unsaved changes can be kept. {error}"
            return
        if self._copy:
            shutil.rmtree(self._copy, ignore_errors=True)
        self._copy, self.failure = copy, ""
