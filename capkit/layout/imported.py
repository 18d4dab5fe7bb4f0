"""What `read_layout` and `read_gtfs` share: an answer that is itself a station case."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from capkit.core.answer import Answer
from capkit.core.files.cases import case_files, case_workbook
from capkit.core.files.output import write_files
from capkit.station.case import Case

DOUBT = "check"  # the topic of what looks wrong in an import


class Assumption(NamedTuple):
    """A row of the table `assumptions`, which lies beside a case. `element` names a node or a track, or is empty."""

    topic: str
    element: str
    assumption: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Imported(Answer):
    """It may be given wherever a case may."""

    case: Case

    def _as_case(self) -> Case:
        return self.case

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the case, which `capkit.load` reads back, with the answer's tables beside it.

        Args:
            path: A folder, or a workbook if it ends in `.xlsx`.
            overwrite: Whether to replace files there that capkit did not write, or that have changed since.
        """
        path = Path(path)
        if path.suffix.lower() == ".xlsx":
            write_files(path.parent, {path.name: case_workbook(self.case, self.tables())}, overwrite)
        else:
            super().save(path, overwrite=overwrite)

    def _files(self) -> dict[str, str | bytes | None]:
        return case_files(self.case) | super()._files()
