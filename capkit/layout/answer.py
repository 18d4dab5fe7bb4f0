"""An answer that is itself a station case, as those of `read_layout`, `read_gtfs` and planning rules are."""

from dataclasses import dataclass
from typing import NamedTuple

from capkit.core.answer import Answer
from capkit.core.files.cases import case_files, case_workbook
from capkit.station.case import Case

DOUBT = "check"  # the topic of what looks wrong in an import


class Assumption(NamedTuple):
    """A row of the table `assumptions`, which lies beside a case. `element` names a node or a track, or is empty."""

    topic: str
    element: str
    assumption: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CaseAnswer(Answer):
    """It may be given wherever a case may. `save` writes that case, with the answer's tables beside it."""

    case: Case

    def _as_case(self) -> Case:
        return self.case

    def _workbook(self) -> bytes:
        return case_workbook(self.case, self.tables())

    def _files(self) -> dict[str, str | bytes | None]:
        return case_files(self.case) | super()._files()
