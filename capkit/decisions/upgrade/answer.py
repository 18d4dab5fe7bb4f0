"""The result of `upgrade`: the proposals, how sure each gain is, and the most that any change could give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.files.cases import case_files, case_workbook
from capkit.core.files.output import safe_names
from capkit.core.files.writing import csv_text
from capkit.core.wording import coming_round, counted, duration
from capkit.decisions.answer import SchemesAnswer
from capkit.decisions.side_by_side import Gain
from capkit.decisions.upgrade.measures import Capacity, Found, Measure
from capkit.layout.editing.schemes import AS_DRAWN
from capkit.station.case import Case

PROVEN, BEYOND_NOISE, UNCLEAR = "proven", "beyond the noise", "cannot be told apart"
PROPOSAL_COLUMNS = [
    *("scheme", "kind", "gain", "gain_low", "gain_high", "verdict", "value", "bound", "cost", "quantities"),
    *("description", "why"),
]
CANDIDATE_COLUMNS = ["name", "kind", "cost", "promise", "bound", "value", "description"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Upgrade(SchemesAnswer):
    """`case` has the scheme "as drawn" and one for each of the `proposals`, and `results` the answer for each scheme.

    `noise` and `ceiling` are fractions of the capacity, or seconds of buffer. No single one of the `candidates` gains
    more than the ceiling, and that is proven; `unscreened` more were judged by prices alone. Unless
    `listed_all`, the time ran out before every place for a new line was looked at.
    """

    case: Case
    results: dict[str, Found]
    proposals: pd.DataFrame
    candidates: pd.DataFrame
    noise: float
    ceiling: float | None
    unscreened: int
    listed_all: bool = True
    unit_costs: dict[str, float]
    costs_assumed: bool
    rank: str
    _measure: Measure

    @property
    def measure(self) -> str:
        """`capacity` or `buffer`."""
        return self._measure.name

    @property
    def status(self) -> str:
        """That of the best scheme."""
        return self._best.status

    def _as_case(self) -> Case:
        return self.case

    @cached_property
    def _best(self) -> Found:
        return self.results[next(iter(self.proposals["scheme"]), AS_DRAWN)]

    @property
    def _was_cut_short(self) -> bool:
        """Whether a change that could gain was left for lack of time."""
        return (self.budget.timed or self.budget.interrupted) and (not self._screened_all or bool(self.ceiling))

    @property
    def _screened_all(self) -> bool:
        return self.listed_all and not self.unscreened

    def brief(self) -> Brief:
        rows = list(self.proposals.itertuples())
        best = next((row for row in rows if row.verdict != UNCLEAR), None)
        assumed = [] if self.case.diagram else ["that a rule can be changed, which only the signalling can show"]
        if rows and self.case.diagram:
            assumed.append("that there is room on the ground, which is judged from the diagram alone")
        if rows and self.costs_assumed:
            assumed.append("rough costs, counted in what one switch costs")
        return Brief(
            f"{self.case.name}: {self._headline(best)}",
            [self._as_drawn(), *map(self._figure, rows)],
            reason=[f"{best.description} {best.why}".strip() if best else "", self._ceiling()],
            advice=[self._advice(best)],
            caveats=self._last_sentences(),
            assumed=assumed,
            detail=[
                *(f"{row.scheme}: {row.description} {row.why}".strip() for row in rows if row is not best),
                *self._own_candidates(),
                self._screened(),
            ],
        )

    def _headline(self, best: Any) -> str:
        what = "more capacity" if self.measure == "capacity" else "a greater buffer"
        if best:
            for_cost = "" if self.rank == "gain" else "for its cost "
            return f'the best change {for_cost}that was found is "{best.scheme}". It {self.gained(best.scheme)}.'
        if self.ceiling is not None and self.ceiling <= 0 and self._screened_all:
            return f"no single change of these kinds gives {what}, and that is proven."
        if self.candidates["value"].isna().all() and self._was_cut_short:
            return "the search ended before any change was tried, so it says nothing of what to build."
        if self.results[AS_DRAWN].value is None:
            return "no change was found with which the trains fit."
        noise = ", beyond the noise of the search" if len(self.proposals) else ""
        return f"no change was found that gives {what}{noise}."

    def _advice(self, best: Any) -> str:
        if best and self.case.diagram:
            return "Have it checked on the ground, and costed."
        if best:
            return "Ask the signalling engineer whether it can be done."
        return "Search for longer before you decide." if self._was_cut_short else "Try a change of your own."

    def _as_drawn(self) -> Figure:
        base, trains = self.results[AS_DRAWN], counted(self.case.trains, "train")
        if base.value is None:
            return Figure("As drawn", "do not fit", "proven" if base.infeasible else "", trains)
        verb = "keep a buffer of"
        if isinstance(self._measure, Capacity):
            verb = "repeat in" if self._measure.cyclic else "take"
        return bracketed(f"As drawn, {trains} {verb}", base.value, base.any_periods_bound, duration)

    def _figure(self, row: Any) -> Figure:
        base, found = self.results[AS_DRAWN], self.results[row.scheme]
        remarks = [f"if {coming_round(found.periods)}"] if found.periods > 1 else []
        value, is_exact = duration(row.value), False
        if base.value is not None:
            value, is_exact = f"+{self._lead(row.scheme)}", self._is_exact(row.scheme)
            if not is_exact:
                remarks.append(f"truly {self._interval(row)}")
            if row.verdict == UNCLEAR:
                remarks.append("within the noise")
        if row.cost:
            unit = " switches" if self.costs_assumed else ""
            remarks.append(f"costs {row.cost:{'.3g' if row.cost < 999 else ',.0f'}}{unit}")
        return Figure(row.scheme, value, "proven" if is_exact else "found", "; ".join(remarks))

    def _lead(self, scheme: str) -> str:
        return self._measure.amount(self._measure.lead(self.results[AS_DRAWN].value, self.results[scheme].value))

    def _is_exact(self, scheme: str) -> bool:
        return all(own.value == own.any_periods_bound for own in (self.results[AS_DRAWN], self.results[scheme]))

    def _interval(self, row: Any) -> str:
        if self.measure == "capacity":
            return f"between {Gain(row.gain, row.gain_low, row.gain_high).interval()}"
        base, found = self.results[AS_DRAWN], self.results[row.scheme]
        least, most = row.value - (base.any_periods_bound or 0), (found.any_periods_bound or 0) - (base.value or 0)
        return f"between {least:,.0f} and {most:,.0f} s"

    def gained(self, scheme: str) -> str:
        """What a proposal gives and how sure that is, as words that follow "it".

        Args:
            scheme: The proposal's name.
        """
        row = next(row for row in self.proposals.itertuples() if row.scheme == scheme)
        base, found = self.results[AS_DRAWN], self.results[scheme]
        if base.value is None:
            how = "in" if self.measure == "capacity" else "with a buffer of"
            rounds = f", if {coming_round(found.periods)}" if found.periods > 1 else ""
            return f"makes the trains fit, {how} {duration(row.value)}{rounds}"
        gained = f"gains {self._lead(scheme)} {'in capacity' if self.measure == 'capacity' else 'of buffer'}"
        if self._is_exact(scheme):
            return f"{gained}, which is proven"
        verdicts = {
            PROVEN: "and some gain is proven",
            BEYOND_NOISE: "which is more than the search's noise, but not proven",
            UNCLEAR: "which the search's luck could explain",
        }
        return f"{gained}, {verdicts[row.verdict]}"

    def _own_candidates(self) -> Iterator[str]:
        """The planner's own that are not among the proposals."""
        own = self.candidates[(self.candidates["kind"] == "own") & ~self.candidates["name"].isin(self.results)]
        for row in own.itertuples():
            lead = self._measure.lead(self.results[AS_DRAWN].value, None if pd.isna(row.value) else row.value)
            found = f"a gain of {self._measure.amount(lead)}" if 0 < lead < math.inf else "no gain"
            yield f"Your candidate {row.name} is not among the best: a shorter search found {found}."

    def _ceiling(self) -> str:
        if self.candidates.empty and self._screened_all:
            return "The station has no room for a change of these kinds that its trains could use."
        if self.ceiling is None or not 0 < self.ceiling < math.inf:
            return ""
        which = "of these kinds, at the places tried," if self._screened_all else "of those screened"
        return f"No single change {which} gains more than {self._measure.amount(self.ceiling, upward=True)}."

    def _screened(self) -> str:
        searched = int(self.candidates["value"].notna().sum())
        text = f"Changes and pairs: {len(self.candidates):,} were screened, and {searched} searched."
        if self.unscreened:
            text += f" {self.unscreened:,} more seemed to promise less, and were not tried."
        return text if self.listed_all else f"{text} There was no time to look at every place for a change."

    def summary(self) -> dict[str, Any]:
        base = self.results[AS_DRAWN]
        proposals = self.proposals.astype(object).where(self.proposals.notna(), None).to_dict("records")
        return {
            **super().summary(),
            "measure": self.measure,
            "rank": self.rank,
            "proposals": [
                row
                | {"timetable": self._timetable_files[row["scheme"]], "periods": self.results[row["scheme"]].periods}
                for row in proposals
            ],
            "value": self._best.value,
            "bound": self._best.bound,
            "status": self.status,
            "as_drawn": {
                name: getattr(base, name) for name in ("value", "bound", "status", "periods", "any_periods_bound")
            },
            "noise": self.noise,
            "ceiling": self.ceiling if self.ceiling is not None and math.isfinite(self.ceiling) else None,
            "screened": len(self.candidates),
            "unscreened": self.unscreened,
            "costs_assumed": self.costs_assumed,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        costs = pd.DataFrame(self.unit_costs.items(), columns=["item", "cost"])
        return {"proposals": self.proposals, "candidates": self.candidates, "unit_costs": costs}

    def _workbook(self) -> bytes:
        """The case, with the tables as further sheets."""
        return case_workbook(self.case, self.tables())

    @cached_property
    def _timetable_files(self) -> dict[str, str]:
        return {scheme: f"timetables/{name}.csv" for scheme, name in safe_names(self.results).items()}

    def _files(self) -> dict[str, str | bytes | None]:
        files = super()._files() | {f"case/{name}": content for name, content in case_files(self.case).items()}
        timetables = {self._timetable_files[scheme]: found.timetable for scheme, found in self.results.items()}
        return files | {name: None if own is None else csv_text(own) for name, own in timetables.items()}
