"""The answer of a station's Pyomo model."""

from dataclasses import dataclass
from typing import Any

from capkit.capacity.answer import StationResult
from capkit.core.brief import Brief, bracketed
from capkit.core.wording import duration
from capkit.station.wording.case import subject


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelResult(StationResult):
    """`value` and `bound` are those of the model's objective, for timetables no longer than `horizon_s`."""

    cyclic: bool
    occupation_s: int | None
    horizon_s: int

    @property
    def period_s(self) -> int | None:
        return self.occupation_s if self.cyclic else None

    def brief(self) -> Brief:
        finding, figures = "no timetable was found, nor is it proven that none exists", []
        if self.infeasible:
            finding = "no timetable keeps the model's constraints. A greater horizon_s would allow longer ones"
        if self.value is not None:
            span = f"{'repeats every' if self.cyclic else 'takes'} {duration(self.occupation_s or 0)}"
            finding = f"a timetable that keeps the station's rules and the model's constraints {span}"
            figures.append(bracketed("Objective", self.value, self.bound, "{:,.10g}".format))
        assumed = [f"a timetable of at most {duration(self.horizon_s)}", *self.assumed]
        return Brief(f"{subject(self.case)}: {finding}.", figures, caveats=self._budget_sentences(), assumed=assumed)

    def summary(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("occupation_s", "cyclic", "horizon_s")}
        return super().summary() | own
