"""The result of `upgrade`: the proposals, how sure each gain is, and the most that any change could give."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.files.cases import case_files, case_workbook
from capkit.core.files.output import safe_names, write_files
from capkit.core.files.writing import csv_text
from capkit.core.wording import coming_round, counted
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

    def sentences(self) -> list[str]:
        rows = list(self.proposals.itertuples())
        lines = [f"{self.case.name}: {self._headline(rows)}", self._as_drawn()]
        for number, row in enumerate(rows, 1):
            cost = f" It costs {row.cost:{'.3g' if row.cost < 999 else ',.0f'}}." if row.cost else ""
            lines.append(f"{number}. {row.scheme}: {self.gained(row.scheme)}. {row.description} {row.why}{cost}")
        lines += self._ties(rows)
        lines += self._own_candidates()
        lines += self._ceiling()
        if rows:
            unit = "assumed, in multiples of one switch" if self.costs_assumed else "from your unit costs"
            lines.append(f"Costs are {unit}. Room on the ground is judged from the diagram alone.")
        return lines + self._last_sentences()

    def _headline(self, rows: list[Any]) -> str:
        what = "more capacity" if self.measure == "capacity" else "a greater buffer"
        if clear := [row for row in rows if row.verdict != UNCLEAR]:
            best = "" if self.rank == "gain" else "for its cost "
            return f"the best change {best}that was found is {clear[0].scheme}. It {self.gained(clear[0].scheme)}."
        if self.ceiling is not None and self.ceiling <= 0 and self._screened_all:
            return f"no single change of these kinds gives {what}, and that is proven."
        if self.candidates["value"].isna().all() and self._was_cut_short:
            return "the search ended before any change was tried, so it says nothing of what to build."
        if self.results[AS_DRAWN].value is None:
            return "no change was found with which the trains fit."
        return f"no change was found that gives {what}{', beyond the noise of the search' if rows else ''}."

    def _as_drawn(self) -> str:
        base = self.results[AS_DRAWN]
        trains = counted(self.case.trains, "train")
        if base.value is None:
            return f"As drawn, the {trains} {'are proven not to fit' if base.infeasible else 'could not be fitted'}."
        if isinstance(self._measure, Capacity):
            found, limit = f"{'repeat every' if self._measure.cyclic else 'take'} {base.value:,} s", "at least"
        else:
            found, limit = f"keep a buffer of {base.value:,} s", "at most"
        rounds = f" if {coming_round(base.periods)}"
        text = f"As drawn, the {trains} {found}{rounds if base.periods > 1 else ''}"
        if base.value == base.any_periods_bound:
            return f"{text}, which is proven the best."
        text += f" ({limit} {base.any_periods_bound:,} s, proven)."
        if base.status == "optimal":
            return f"{text} That is the best{rounds}."
        return f"{text} A gain of up to {self._measure.amount(self.noise)} may be the search's noise."

    def gained(self, scheme: str) -> str:
        """What a proposal gives and how sure that is, as words that follow "it".

        Args:
            scheme: The proposal's name.
        """
        row = next(row for row in self.proposals.itertuples() if row.scheme == scheme)
        base, found = self.results[AS_DRAWN], self.results[row.scheme]
        if base.value is None:
            how = "in" if self.measure == "capacity" else "with a buffer of"
            rounds = f", if {coming_round(found.periods)}" if found.periods > 1 else ""
            return f"makes the trains fit, {how} {found.value:,} s{rounds}"
        lead = self._measure.amount(self._measure.lead(base.value, found.value))
        if self.measure == "capacity":
            limits = Gain(row.gain, row.gain_low, row.gain_high)
            gained, interval = f"gains {lead} in capacity", f"between {limits.interval()}"
        else:
            gained = f"gains {lead} of buffer"
            least, most = (
                (found.value or 0) - (base.any_periods_bound or 0),
                (found.any_periods_bound or 0) - base.value,
            )
            interval = f"between {least:,} and {most:,} s"
        if all(own.value == own.any_periods_bound for own in (base, found)):
            return f"{gained}, which is proven"
        verdict = {
            PROVEN: "so a gain is proven",
            BEYOND_NOISE: "so it is not proven, but it is more than the search's noise",
            UNCLEAR: "and it cannot be told apart from the station as drawn",
        }[row.verdict]
        if row.verdict != PROVEN and found.periods == base.periods and self._measure.lead(base.bound, found.value) > 0:
            verdict = f"and a gain is proven if {coming_round(base.periods)}"
        return f"{gained}; the true gain is {interval}, {verdict}"

    def _ties(self, rows: list[Any]) -> list[str]:
        """Those that are as near the first as the noise, and not proven worse."""
        if len(rows) < 2 or rows[0].verdict == UNCLEAR:
            return []
        first, lead = self.results[rows[0].scheme], self._measure.lead
        near = [
            str(number)
            for number, row in enumerate(rows[1:], 2)
            if abs(lead(row.value, first.value)) <= self.noise
            and lead(self.results[row.scheme].any_periods_bound, first.value) <= 0
        ]
        return [f"The gain of proposal 1 cannot be told apart from that of {', '.join(near)}."] if near else []

    def _own_candidates(self) -> list[str]:
        """The planner's own that are not among the proposals."""
        own = self.candidates[(self.candidates["kind"] == "own") & ~self.candidates["name"].isin(self.results)]
        lines = []
        for row in own.itertuples():
            lead = self._measure.lead(self.results[AS_DRAWN].value, None if pd.isna(row.value) else row.value)
            found = f"a gain of {self._measure.amount(lead)}" if 0 < lead < math.inf else "no gain"
            lines.append(f"Your candidate {row.name} is not among the best: a shorter search found {found}.")
        return lines

    def _ceiling(self) -> list[str]:
        singles = self.candidates[self.candidates["kind"] != "pair"]
        pairs, searched = len(self.candidates) - len(singles), int(self.candidates["value"].notna().sum())
        if singles.empty and self._screened_all:
            return ["The diagram has no room for a change of these kinds that its trains could use."]
        if singles.empty:
            return [f"{counted(self.unscreened, 'change')} could be tried. Give the search more time."]
        text = f"{counted(len(singles), 'change')} and {counted(pairs, 'pair')} were screened, and {searched} searched."
        if self.unscreened:
            text += f" {self.unscreened:,} more promise less at the bound's prices, and were not tried."
        if not self.listed_all:
            text += " There was no time to look at every place for a new line."
        lines = [text]
        if self.ceiling is not None and 0 < self.ceiling < math.inf:
            which = "of these kinds, at the places tried," if self._screened_all else "of those screened"
            most = self._measure.amount(self.ceiling, upward=True)
            lines.append(f"No single change {which} gains more than {most}, and that is proven.")
        return lines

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

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """A folder gets the summary, the tables, `case/` and a timetable for each scheme. A workbook is that case.

        Args:
            path: The folder, or a workbook if it ends in `.xlsx`.
            overwrite: Replace even files that are not as capkit left them.
        """
        path = Path(path)
        if path.suffix.lower() == ".xlsx":
            write_files(path.parent, {path.name: case_workbook(self.case, self.tables())}, overwrite=overwrite)
        else:
            super().save(path, overwrite=overwrite)

    @cached_property
    def _timetable_files(self) -> dict[str, str]:
        return {scheme: f"timetables/{name}.csv" for scheme, name in safe_names(self.results).items()}

    def _files(self) -> dict[str, str | bytes | None]:
        files = super()._files() | {f"case/{name}": content for name, content in case_files(self.case).items()}
        timetables = {self._timetable_files[scheme]: found.timetable for scheme, found in self.results.items()}
        return files | {name: None if own is None else csv_text(own) for name, own in timetables.items()}
