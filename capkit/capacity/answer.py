"""What the answers of `compress`, `plan`, `spare_paths` and `solve_model` share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.core.answer import Result
from capkit.station.case import Case
from capkit.station.holds import holds


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StationResult(Result):
    """`case` holds the one scheme that was solved. `assumed` says what was set aside of the case as it was given."""

    case: Case
    notes: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    @property
    def scheme(self) -> str | None:
        return self.case.scheme

    @cached_property
    def holds(self) -> pd.DataFrame:
        if self.timetable is None:
            return pd.DataFrame(columns=["train", "type", "cell", "start_s", "end_s"])
        return holds(self.case, self.timetable)

    def summary(self) -> dict[str, Any]:
        case = self.case
        return super().summary() | {"case": case.name, "scheme": case.scheme, "release": case.release}
