"""The one shape of every answer."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import capkit
from capkit.core.brief import Brief
from capkit.core.budget import Budget
from capkit.core.files.output import write_files
from capkit.core.files.writing import csv_text, workbook_bytes

FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answer:
    """What a study returns: a brief for a planner, a summary for programs, and tables."""

    def brief(self) -> Brief:
        """What the answer says: its headline, figures, reason and assumptions."""
        raise NotImplementedError

    def sentences(self) -> list[str]:
        """The answer in plain words, the most important first."""
        return self.brief().sentences()

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return {"format": FORMAT, "capkit": capkit.__version__}

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `save` writes, by name."""
        return {}

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the summary and the tables to a folder, or to a workbook if `path` ends in `.xlsx`.

        Args:
            path: The folder or the workbook.
            overwrite: Replace even files that are not as capkit left them.
        """
        path = Path(path)
        if path.suffix.lower() == ".xlsx":
            write_files(path.parent, {path.name: self._workbook()}, overwrite)
        else:
            write_files(path, self._files(), overwrite)

    def _workbook(self) -> bytes:
        rows = [(key, json.dumps(v) if isinstance(v, dict | list) else v) for key, v in self.summary().items()]
        return workbook_bytes({"summary": pd.DataFrame(rows, columns=["key", "value"]), **self.tables()})

    def _files(self) -> dict[str, str | bytes | None]:
        """Contents by relative path. None stands for a file that an earlier run may have left, and that must go."""
        summary = json.dumps(self.summary(), indent=2, ensure_ascii=False, allow_nan=False)
        return {"summary.json": summary + "\n", **{f"{name}.csv": csv_text(t) for name, t in self.tables().items()}}

    def __repr__(self) -> str:
        return self.brief().text()

    def _repr_html_(self) -> str:
        return self.brief().html()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Answer):
    """A bracket: the `value` of a timetable that the checker has passed, and a proven `bound` on the best value.

    With no timetable, `value` and `timetable` are None, and `infeasible` says whether that is proven.
    """

    value: float | None
    bound: float | None
    timetable: pd.DataFrame | None
    infeasible: bool = False
    budget: Budget = field(default_factory=Budget)
    elapsed_s: float = 0.0

    @property
    def status(self) -> str:
        """`optimal`, `feasible`, `infeasible` or `unknown`."""
        if self.value is None:
            return "infeasible" if self.infeasible else "unknown"
        return "optimal" if self.value == self.bound else "feasible"

    @property
    def gap(self) -> float | None:
        """How far the value can be from the best, as a fraction of the bound."""
        if self.status == "optimal":
            return 0.0
        return abs(self.value - self.bound) / self.bound if self.value is not None and self.bound else None

    def summary(self) -> dict[str, Any]:
        bracket = {"value": self.value, "bound": self.bound, "status": self.status, "gap": self.gap}
        return super().summary() | bracket | budget_summary(self.budget)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {} if self.timetable is None else {"timetable": self.timetable}

    def _files(self) -> dict[str, str | bytes | None]:
        return {"timetable.csv": None, **super()._files()}

    def _budget_sentences(self) -> list[str]:
        return budget_sentences(self.budget, self.status in ("optimal", "infeasible"))


def budget_summary(budget: Budget) -> dict[str, Any]:
    run = {"seed": budget.seed, "time_limit_s": budget.time_limit, "effort": budget.effort}
    return run | {"interrupted": budget.interrupted}


def budget_sentences(budget: Budget, is_settled: bool = False) -> list[str]:
    """What a reader must know before running it again."""
    if budget.interrupted:
        return ["The search was interrupted: this is the best found so far."]
    return ["The clock limited the search, so another run may differ."] if budget.timed and not is_settled else []
