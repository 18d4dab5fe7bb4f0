"""Locking as planning rules: the margins and reoccupation times that keep trains as far apart as the cells do.

The margin between two movements is the least time that clears every cell that they share. So each timetable that keeps
the rules also keeps the cells. Where no margin can say what a cell does, that cell keeps its locking.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import batched
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capkit.core.brief import Brief, Figure
from capkit.core.errors import InputError, require_whole
from capkit.core.wording import counted, duration, some
from capkit.layout.answer import CaseAnswer
from capkit.layout.route_pairs import least_apart, route_holds
from capkit.station.case import HOUR_S, Case, Lock, Margin, Route
from capkit.station.rules.closures import closed_spans, on_cells
from capkit.station.rules.margins import Movement, margins_of, movement_of

type Pair = tuple[Movement, Movement]

_MOST_SINGLE_ROWS = 50_000
_MOST_IN_A_LIST = 50  # so that a field stays within what is read


class _Hold(NamedTuple):
    """Counted from the time of the movement."""

    movement: Movement
    start_s: int
    end_s: int


def as_planning_rules(case: Case, step_s: int = 1) -> Case:
    """The case with margins and reoccupation times in place of its locking and diagram, rounded up to `step_s`.

    Margins that the case has already hold where they are longer. Border headways and running times stay as they are.
    """
    step_s = require_whole("step_s", step_s, 1, HOUR_S)
    if not case.locked_cells:
        raise InputError(f"{case.name} has no locking and no diagram to work out margins from.")
    holds, kept = _holds_by_cell(case), _beyond_margins(case)
    needed = {pair: _rounded_up(seconds, step_s) for pair, seconds in _margins_needed(case).items()}
    cells = []
    for cell in case.cells:
        if cell.kind == "track" and not cell.shared:
            reoccupation_s = _rounded_up(_reoccupation_s(cell.name, holds[cell.name]), step_s)
            cells.append(replace(cell, reoccupation_s=max(cell.reoccupation_s, reoccupation_s)))
        elif cell.name in kept:
            cells.append(cell)
    derived = [margin_row(case, pair, seconds) for pair, seconds in needed.items()]
    if len(derived) > _MOST_SINGLE_ROWS:
        derived = list(_in_lists(derived))
    return replace(
        case,
        cells=tuple(cells),
        routes=tuple(replace(route, locks=_locks_of(case, route, kept)) for route in case.routes),
        margins=(*derived, *case.margins, *_longer_in_use(case, needed)),
        closures=on_cells(case),
        release="sectional",  # the times have the case's own rule in them
        diagram=None,
        derivation=None,
        settings={name: table for name, table in case.settings.items() if name not in ("signalling", "layout")},
    )


def _holds_by_cell(case: Case) -> dict[str, list[_Hold]]:
    """A run between tracks may take longer halfway, so a hold that spans that point counts from both of its ends."""
    holds = defaultdict(list)
    for route in case.routes:
        # The train is on its own tracks as it leaves and as it arrives, whatever the locks say.
        ends = ((route.origin, 0, 0), (route.destination, route.run_s, route.run_s))
        spans: dict[str, tuple[int, int]] = {}
        for cell, start_s, end_s in [*(end for end in ends if end[0] in case.tracks), *route_holds(case, route)]:
            earlier = spans.get(cell, (start_s, end_s))
            spans[cell] = min(start_s, earlier[0]), max(end_s, earlier[1])
        for cell, (start_s, end_s) in spans.items():
            movements = []
            if cell == route.origin or 2 * start_s <= route.run_s:
                movements.append(movement_of(case, route, "departure"))
            if cell == route.destination or 2 * end_s > route.run_s:
                movements.append(movement_of(case, route, "arrival"))
            for movement in dict.fromkeys(movements):
                at_s = route.run_s if movement.event == "arrival" else 0
                holds[cell].append(_Hold(movement, start_s - at_s, end_s - at_s))
    return holds


def _beyond_margins(case: Case) -> dict[str, str]:
    """The cells that keep their locking, and why."""
    kept = {}
    slack_s = max((stop.slack_s or 0 for kind in case.train_types for stop in kind.stops), default=0)
    for cell, holds in _holds_by_cell(case).items():
        lengths = {hold.movement: hold.end_s - hold.start_s for hold in holds}
        routes = [hold.movement.route for hold in holds]
        from_both_ends = [length_s for movement, length_s in lengths.items() if routes.count(movement.route) > 1]
        if from_both_ends and slack_s > min(from_both_ends):
            kept[cell] = "a train that uses its slack could be overtaken there"
    for route in case.routes:
        for lock in route.locks:
            if lock.cell in case.tracks and lock.cell not in (route.origin, route.destination):
                kept[lock.cell] = "routes pass over them, and must wait for a standing train however long it stays"
    kept |= {span.cell: "works close them" for span in closed_spans(case)}
    return kept | dict.fromkeys(case.shared_tracks, "trains share them")


def _margins_needed(case: Case) -> dict[Pair, int]:
    """Of each two movements that hold one cell, in some scheme that has both."""
    ends = (movement_of(case, route, event) for route in case.routes for event in ("departure", "arrival"))
    routes = {movement: case.route_by_name[movement.route] for movement in ends}
    holds = [own for cell, own in _holds_by_cell(case).items() if cell not in case.shared_tracks]
    least, movements = least_apart(case, routes, holds), list(routes)
    return {(movements[i], movements[j]): int(least[i, j]) for i, j in np.argwhere(~np.isnan(least))}


def _reoccupation_s(track: str, holds: list[_Hold]) -> int:
    """By the quickest routes; the others have margins. At least 1 s, or a train that passes would hold nothing."""
    own = [hold for hold in holds if hold.movement.track == track]
    leaving = [hold.end_s for hold in own if hold.movement.event == "departure"]
    coming = [-hold.start_s for hold in own if hold.movement.event == "arrival"]
    return max(min(leaving, default=0) + min(coming, default=0), 1)


def _locks_of(case: Case, route: Route, kept: dict[str, str]) -> tuple[Lock, ...]:
    holds = route_holds(case, route)
    return tuple(Lock(cell, -start_s, end_s - route.run_s) for cell, start_s, end_s in holds if cell in kept)


def _longer_in_use(case: Case, needed: dict[Pair, int]) -> Iterator[Margin]:
    """A derived row names its routes outright, so it would beat a longer margin that a pattern gives."""
    for scheme in (case.schemes or (None,)) if case.margins else ():
        for pair, seconds in _in_use(case.with_scheme(scheme)).items():
            if seconds > needed.get(pair, seconds):
                yield replace(margin_row(case, pair, seconds), schemes=(scheme,) if scheme else ())


def _in_use(case: Case) -> dict[Pair, int]:
    """The margins that one scheme has already."""
    margins = margins_of(case)
    movements = margins.movements
    return {(movements[i], movements[j]): int(margins.seconds[i, j]) for i, j in np.argwhere(margins.conflict)}


def margin_row(case: Case, pair: Pair, seconds: int) -> Margin:
    """Only a run between tracks needs its event named."""
    first, second = pair
    events = (own.event if case.route_by_name[own.route].origin in case.cell_by_name else "departure" for own in pair)
    return Margin((first.route,), (second.route,), seconds, next(events), next(events))


def _in_lists(rows: list[Margin]) -> Iterator[Margin]:
    """The same margins in fewer rows: one for all the routes that follow a movement by the same time."""
    following: dict[Margin, list[str]] = defaultdict(list)
    for row in rows:
        following[Margin(row.first, (), row.margin_s, row.first_event, row.second_event)] += row.second
    for row, routes in following.items():
        yield from (replace(row, second=names) for names in batched(routes, _MOST_IN_A_LIST, strict=False))


def _rounded_up(seconds: int, step_s: int) -> int:
    return -(-seconds // step_s) * step_s


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PlanningRules(CaseAnswer):
    """`case` has the rules, and is ready for any study; `given` has the locking that they stand for."""

    given: Case
    step_s: int
    assumed: tuple[str, ...] = ()

    @cached_property
    def too_short(self) -> pd.DataFrame:
        """The margins in use that the signalling does not allow, worst first. `in_use_s` is empty where none is given.

        It has no rows if the given case has no planning rules of its own.
        """
        rows = []
        for scheme in (self.given.schemes or (None,)) if self.given.has_planning_rules else ():
            view = self.given.with_scheme(scheme)
            in_use = _in_use(view)
            for (first, second), needed_s in _margins_needed(view).items():
                in_use_s = in_use.get((first, second))
                # The track itself keeps these apart, in every order but a departure and then an arrival.
                if first.track == second.track and (first.event, second.event) != ("departure", "arrival"):
                    continue
                if needed_s > (in_use_s or 0):
                    rows.append((scheme, first.route, second.route, in_use_s, needed_s, needed_s - (in_use_s or 0)))
        frame = pd.DataFrame(rows, columns=["scheme", "first", "second", "in_use_s", "needed_s", "short_s"])
        return frame.astype({"in_use_s": "Int64"}).sort_values("short_s", ascending=False, kind="stable")

    @property
    def _pairs(self) -> int:
        return sum(len(margin.first) * len(margin.second) for margin in self.case.margins)

    def brief(self) -> Brief:
        case, short = self.case, self.too_short
        headline = f"{case.name} as planning rules: {counted(self._pairs, 'margin')} between its routes."
        figures = [Figure("Routes", f"{len(case.routes):,}")]
        times = {
            "Reoccupation": [cell.reoccupation_s for cell in case.cells if cell.reoccupation_s],
            "Margins": [margin.margin_s for margin in case.margins],
        }
        figures += [Figure(what, _from_to(seconds)) for what, seconds in times.items() if seconds]
        reason = ["A timetable that keeps these rules also keeps the locking."]
        if len(short):
            worst = short.iloc[0]
            has = "none" if pd.isna(worst["in_use_s"]) else duration(worst["in_use_s"])
            reason.append(
                f"The rules in use give less than the signalling needs for {counted(len(short), 'pair')} of moves. "
                f"The worst is {worst['first']} then {worst['second']}, which needs {duration(worst['needed_s'])} and "
                f"has {has}. The table too_short lists them."
            )
        elif self.given.has_planning_rules:
            reason.append("No rule in use gives less than the signalling needs.")
        by_cause = defaultdict(list)
        for cell, cause in _beyond_margins(self.given).items():
            by_cause[cause].append(cell)
        return Brief(
            headline,
            figures,
            reason=reason,
            caveats=[f"These keep their locking, since {cause}: {some(cells)}." for cause, cells in by_cause.items()],
            assumed=[f"times rounded up to {duration(self.step_s)}" if self.step_s > 1 else ""],
            detail=self.assumed,
        )

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "case": self.case.name,
            "schemes": list(self.case.schemes),
            "routes": len(self.case.routes),
            "margins": self._pairs,
            "step_s": self.step_s,
            "still_locked": sorted(self.case.locked_cells),
            "too_short": len(self.too_short),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"too_short": self.too_short} if len(self.too_short) else {}

    def _files(self) -> dict[str, str | bytes | None]:
        left_over = dict.fromkeys(("too_short.csv", "headways.csv", "corrections.csv"))
        return left_over | super()._files()


def _from_to(seconds: list[int]) -> str:
    return " to ".join(dict.fromkeys((f"{min(seconds):,}", f"{max(seconds):,}"))) + " s"
