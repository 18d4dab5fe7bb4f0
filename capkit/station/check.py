"""Check a planner's timetable against a case."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.core.answer import Answer
from capkit.core.brief import Brief
from capkit.core.errors import InputError, require_number, require_periods, require_whole, warn
from capkit.core.files.cases import kind_of, load
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import clock, counted, duration, first_lines, some
from capkit.station.case import Case
from capkit.station.checker import MOST_CONFLICTS_LISTED, Violation, violations
from capkit.station.holds import holds, last_release_s
from capkit.station.rules.closures import closed_spans
from capkit.station.service_checker import periods_in
from capkit.station.timetable_files import read_partly, sound_rows
from capkit.station.validation import validate
from capkit.station.wording.case import subject
from capkit.station.wording.clashes import CLASH_RULES, clashing_pairs
lazy from capkit.corridor.check import check_line
lazy from capkit.metro.check import check_terminal

MOST_SHOWN, _MOST_FOLDED = 3, 200  # of the faults
_NO_ROUTE = " has no route "
_OPTIONS = {
    "station": ("scheme", "release", "buffer_s", "periods", "period_s"),
    "terminal": ("necessity", "headways", "arrivals", "period_s"),
    "line": (),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Answer):
    """`violations` has a row for each broken rule: `rule, message, train, other_train, cell, time_s, short_s`."""

    case: Case
    timetable: pd.DataFrame
    violations: pd.DataFrame
    period_s: float | None
    periods: int = 1
    assumed: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.violations.empty

    @cached_property
    def holds(self) -> pd.DataFrame:
        return holds(self.case, self.timetable)

    @cached_property
    def conflicts(self) -> pd.DataFrame:
        """Each pair of trains that clash, once."""
        rows = self.violations.astype(object).where(self.violations.notna(), None).itertuples(index=False)
        return clashing_pairs((Violation(*row) for row in rows), self.case)

    def faults(self) -> tuple[str, list[str]]:
        """Their number in words, and a sentence for each: works, then the worst conflicts, then other rules."""
        rules = self.violations["rule"]
        in_works, others = self.violations[rules == "closure"], self.violations[~rules.isin((*CLASH_RULES, "closure"))]
        counts = [counted(len(self.conflicts), "conflict")] if len(self.conflicts) else []
        unrouted = int(others["message"].str.contains(_NO_ROUTE).sum())
        if len(others) > unrouted:
            counts.append(counted(len(others) - unrouted, "broken rule"))
        if unrouted:
            counts.append(f"{counted(unrouted, 'run')} with no route")
        if len(in_works):
            cells, times_s = in_works["cell"], in_works["time_s"]
            met = (
                span.name
                for span in closed_spans(self.case)
                if ((cells == span.cell) & times_s.between(span.from_s, span.until_s, "left")).any()
            )
            counts.append(f"{counted(len(in_works), 'conflict')} with works ({some(dict.fromkeys(met), 3)})")
        worst_first = self.conflicts.sort_values("short_s", ascending=False, kind="stable")
        at_least = "at least " if len(self.violations) >= MOST_CONFLICTS_LISTED else ""
        words = at_least + " and ".join(counts) if counts else "no conflict"
        return words, [*in_works["message"], *worst_first["message"], *others["message"]]

    def brief(self) -> Brief:
        words, faults = self.faults()
        if faults:
            advice = "Repair the timetable, to see how little must change to make it work."
            if any(_NO_ROUTE in fault for fault in faults):
                advice = "Assess the timetable, which chooses the routes that it lacks."
            return Brief(
                f"{subject(self.case)}: the timetable has {words}.",
                reason=faults[:MOST_SHOWN],
                advice=[advice],
                assumed=self.assumed,
                detail=first_lines(faults[MOST_SHOWN:], _MOST_FOLDED),
            )
        summary = self.summary()
        span = (
            f"repeats every {duration(self.period_s)}" if self.period_s else f"ends at {clock(summary['occupation_s'])}"
        )
        if self.periods > 1:
            span += f", with its tracks coming round every {self.periods} periods"
        trains = counted(summary["trains"], "train")
        headline = f"{subject(self.case)}: the timetable keeps every rule. It has {trains} and {span}."
        return Brief(headline, assumed=self.assumed)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "case": self.case.name,
            "scheme": self.case.scheme,
            "periods": self.periods,
            "ok": self.ok,
            "violations": len(self.violations),
            "conflicts": int((self.violations["rule"] == "conflict").sum()),
            "trains": int(self.timetable["train"].nunique()),
            "occupation_s": self.period_s or last_release_s(self.case, self.timetable),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"violations": self.violations}


def check(
    case: Any,
    timetable: pd.DataFrame | str | Path,
    *,
    scheme: str | None = None,
    release: str | None = None,
    period_s: float | None = None,
    periods: int | None = None,
    buffer_s: int = 0,
    necessity: float | None = None,
    headways: str | None = None,
    arrivals: str | None = None,
) -> Any:
    """Find every rule that a timetable of a station, terminal or line breaks. The answer has `ok` and `violations`.

    Args:
        case: A case of any kind: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file.
        scheme: By default the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        period_s: The timetable repeats with this period. By default the case's.
        periods: It has the trains of so many periods, whose times repeat while their tracks come round. With the
            case's period, up to four are seen from the timetable.
        buffer_s: The least time between two trains' holds of a cell.
        necessity: For a terminal, as in `terminal`.
        headways: For a terminal, as in `terminal`.
        arrivals: For a terminal, as in `terminal`.
    """
    loaded = load(case)
    kind = kind_of(loaded)
    options = {
        "scheme": scheme,
        "release": release,
        "buffer_s": buffer_s or None,
        "periods": periods,
        "necessity": necessity,
        "headways": headways,
        "arrivals": arrivals,
        "period_s": period_s,
    }
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if foreign := [name for name in given if name not in _OPTIONS[kind]]:
        raise InputError(f"{' and '.join(foreign)} cannot be given for a {kind}.")
    if kind == "terminal":
        return check_terminal(loaded, timetable, **given)
    if kind == "line":
        return check_line(loaded, timetable)

    validate(loaded)
    rows = sound_rows(read_partly(timetable, loaded, assigned=True))
    if periods is None and period_s is None and loaded.period_s and (seen := periods_in(rows, loaded.period_s)) > 1:
        periods = seen
    period_s = period_of(loaded, rows, period_s if periods is None else period_s or loaded.period_s)
    periods = require_periods(1 if periods is None else periods, period_s)
    station = loaded.with_scheme(scheme or scheme_of(loaded, rows)).with_release(release)
    assumed = []
    if len(rows) and rows[["route_in", "route_out"]].fillna("").eq("").all(axis=None):
        rows = _with_sole_routes(station, rows)
        assumed.append("the only route between two places, where there is just one, since the timetable names none")
    found = violations(
        station,
        rows,
        period_s=period_s,
        periods=periods,
        buffer_s=require_whole("buffer_s", buffer_s, most=MOST_SECONDS),
    )
    return Check(
        case=station,
        timetable=rows,
        violations=pd.DataFrame(found, columns=Violation._fields),
        period_s=period_s,
        periods=periods,
        assumed=tuple(assumed),
    )


def _with_sole_routes(case: Case, timetable: pd.DataFrame) -> pd.DataFrame:
    """A choice between routes is left open, since a check must not blame the planner for capkit's choice."""
    by_ends = defaultdict(list)
    for route in case.routes:
        by_ends[route.origin, route.destination].append(route)
    filled = timetable.reset_index(drop=True)
    for _, rows in filled.groupby("train", sort=False):
        if kind := case.type_by_name.get(rows["type"].iloc[0]):
            legs = pairwise([kind.origin, *rows["track"], kind.destination])
            choices = [[route.name for route in by_ends[ends] if route.stock in ("", kind.stock)] for ends in legs]
            names = [own[0] if len(own) == 1 else "" for own in choices]
            filled.loc[rows.index, "route_in"], filled.loc[rows.index, "route_out"] = names[:-1], names[1:]
    return filled


def period_of(case: Case, timetable: pd.DataFrame, period_s: float | None) -> float | None:
    """The period given, or else the case's. A day's timetable is not folded into the case's peak hour.

    One whose times repeat for a few of the case's periods, while its tracks come round, has all of them for its period.
    """
    if period_s is not None:
        return require_number("period_s", period_s, 0, MOST_SECONDS, above=True)
    if case.period_s and (periods := periods_in(timetable, case.period_s)) > 1:
        return periods * case.period_s
    arrivals_s = timetable.drop_duplicates("train")["arrival_s"]
    if case.period_s and (span_s := arrivals_s.max() - arrivals_s.min()) >= 2 * case.period_s:
        warn(
            f"{case.name} repeats every {case.period_s:,} s, but the timetable's trains arrive over {span_s:,} s, "
            "so it is taken to run once. Give its period if it repeats."
        )
        return None
    return case.period_s


def scheme_of(case: Case, timetable: pd.DataFrame) -> str | None:
    """The first scheme that has every route of the timetable, or else the first scheme."""
    used = {*timetable["route_in"], *timetable["route_out"]}
    limited = [route.schemes for route in case.routes if route.name in used and route.schemes]
    return next((scheme for scheme in case.schemes if all(scheme in schemes for schemes in limited)), case.scheme)
