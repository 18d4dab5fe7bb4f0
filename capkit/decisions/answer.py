"""What the answers of `compare`, `decide` and `upgrade` share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from capkit.core.answer import Answer, Result, budget_sentences, budget_summary
from capkit.core.budget import Budget


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SchemesAnswer(Answer):
    """An answer from searches of several schemes, all within one `budget`."""

    budget: Budget
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        return super().summary() | budget_summary(self.budget)

    def _last_sentences(self, is_settled: bool = False) -> list[str]:
        """The notes, and what a reader must know before running it again."""
        return [*self.notes, *budget_sentences(self.budget, is_settled)]


def timetables(name: str, results: Mapping[str, Result]) -> dict[str, pd.DataFrame]:
    """The schemes' timetables as one table with this name, if there are any."""
    found = [own.timetable.assign(scheme=scheme) for scheme, own in results.items() if own.timetable is not None]
    return {name: pd.concat(found, ignore_index=True)} if found else {}
