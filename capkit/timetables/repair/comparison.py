"""A few repairs of one timetable side by side, from few moves to few changes of platform."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.cases import load_station
from capkit.core.wording import duration
from capkit.station.case import Case
from capkit.station.wording.case import subject
from capkit.timetables.given import Timetable
from capkit.timetables.repair.answer import USUAL_TRACK_CHANGE_S, Repair
from capkit.timetables.repair.study import repair

_PRICES_S = {"few moves": 0, "balanced": USUAL_TRACK_CHANGE_S, "few platform changes": 10 * USUAL_TRACK_CHANGE_S}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RepairComparison(Answer):
    """`repairs` are by name. One that is not the best at any of the prices is left out."""

    repairs: dict[str, Repair]

    @property
    def recommended(self) -> Repair:
        """It drops least, and then costs least if a change of platform is as bad as a minute of moving."""
        return min(self.repairs.values(), key=partial(_nuisance, USUAL_TRACK_CHANGE_S))

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            (
                name,
                own.track_change_s,
                len(own.dropped),
                own.moved,
                own.moved_s,
                own.track_changes,
                own is self.recommended,
            )
            for name, own in self.repairs.items()
        ]
        columns = ["repair", "track_change_s", "dropped", "moved", "moved_s", "track_changes", "recommended"]
        return pd.DataFrame(rows, columns=columns)

    def brief(self) -> Brief:
        best, own = self.recommended, self.recommended.brief()
        if len(self.repairs) == 1:
            advice = "Take this repair: it is the best that was found at every price for a change of platform."
            return replace(own, advice=[advice]) if len(best.changes) else own
        table = self.table.set_index("repair")
        figures = [
            Figure("Changes of platform", table["track_changes"].map("{:,}".format).to_dict(), "found"),
            Figure("Arrivals and departures moved", table["moved"].map("{:,}".format).to_dict(), "found"),
            Figure("Time moved in all", table["moved_s"].map(duration).to_dict(), "found"),
        ]
        if table["dropped"].any():
            figures.insert(0, Figure("Trains dropped", table["dropped"].map("{:,}".format).to_dict(), "found"))
        name = table["recommended"].idxmax()
        return Brief(
            f'{subject(best.case)}: with the repair "{name}", {best.outcome()}.',
            figures,
            reason=own.reason,
            advice=[f'Take the repair "{name}", unless a change of platform costs you much more or less than assumed.'],
            caveats=own.caveats,
            assumed=[f"a change of platform is as bad as {USUAL_TRACK_CHANGE_S} s of moving", *best.terms()],
        )

    def summary(self) -> dict[str, Any]:
        return self.recommended.summary() | {"repairs": self.table.to_dict("records")}

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.recommended.tables() | {"repairs": self.table}


def _nuisance(price_s: int, found: Repair) -> tuple[list[int], int, int]:
    priority = {kind.name: kind.priority or math.inf for kind in found.case.train_types}
    lost = found.changes.loc[found.changes["change"] == "dropped", "type"].map(priority).tolist()
    by_priority = [lost.count(level) for level in sorted(set(priority.values()))]
    return by_priority, found.moved_s + price_s * found.track_changes, found.track_changes


def compare_repairs(case: Case | str | Path, timetable: Timetable, **options: Any) -> RepairComparison:
    """Repair with a change of platform counted as 0, 60 and 600 s of moving, and recommend one of the three.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file. Its routes and tracks may be empty.
        options: Any keyword of `repair` but `track_change_s`. They share a `time_limit`, but not the `effort`.
    """
    if "track_change_s" in options:
        raise InputError("compare_repairs tries its own values of track_change_s. For one of yours, call repair.")
    case, limit_s = load_station(case), Budget(options.pop("time_limit", None)).time_limit
    repairs: dict[str, Repair] = {}
    for name, price_s in _PRICES_S.items():
        share_s = limit_s and limit_s / len(_PRICES_S)
        repairs[name] = found = repair(case, timetable, track_change_s=price_s, time_limit=share_s, **options)
        if found.budget.interrupted or (found.status == "optimal" and not found.track_changes):
            break
    # A short search may do better at another's price than at its own.
    best = [min(repairs.values(), key=partial(_nuisance, price_s)) for price_s in _PRICES_S.values()]
    return RepairComparison(repairs={name: found for name, found in repairs.items() if found in best})
