"""Faults and oddities of margins, reoccupation times and allowances."""

from collections.abc import Collection

import numpy as np

from capkit.core.wording import duration
from capkit.station.case import EVENTS, Case
from capkit.station.rules.margins import margins_of, routes_named
from capkit.station.validation.findings import Findings, Label, Names, place_of, warn

_LONGEST_LIKELY_S = 3600
_MOST_PLACES_SOUGHT = 5


def rule_faults(case: Case, label: Label, spoilt: Collection[str]) -> Findings:
    for cell in case.cells:
        if cell.reoccupation_s < 0:
            yield place_of(cell, "cells"), f'reoccupation_s of "{cell.name}" is negative.'
        if cell.reoccupation_s and cell.kind != "track":
            cause = "no train stops there. Leave it empty, and give a margin between the moves that cross it."
            yield place_of(cell, "cells"), f'"{cell.name}" has a reoccupation_s, but is a throat: {cause}'
    for kind in (kind for kind in case.train_types if kind.stops and "train_types" not in spoilt):
        if kind.stops[0].slack_s:
            cause = "which no run between tracks leads to. Give it on the row of the stop where that run ends."
            yield place_of(kind.stops[0], "train_types"), f'"{kind.name}" has a slack_s on its first row, {cause}'
        for stop in (stop for stop in kind.stops if stop.optional and stop.turnback):
            cause = "but a train cannot pass where it turns back."
            yield place_of(stop, "train_types"), f'this stop of "{kind.name}" is optional, {cause}'
    for margin in case.margins:
        if not (margin.first and margin.second):
            yield place_of(margin, "margins"), "a margin needs a first and a second movement."
        if margin.first_event not in EVENTS or margin.second_event not in EVENTS:
            yield place_of(margin, "margins"), "first_event and second_event must be arrival or departure."


def warn_of_margins(case: Case) -> None:
    """Only for a case as it was typed: one scheme, or a closed track, may rightly leave a margin with no route."""
    if case.routes:
        for oddity in (_names_that_miss, _one_way_only, _too_long):
            warn(list(oddity(case)))


def _names_that_miss(case: Case) -> Findings:
    known, seen = Names([*case.route_by_name, *(tag for route in case.routes for tag in route.tags)]), set()
    for margin in case.margins:
        for name in (name for name in (*margin.first, *margin.second) if name not in seen):
            seen.add(name)
            if not routes_named(case, name):
                cause = f'"{name}" matches no route, so its margins have no effect.{known.hint(name)}'
                yield place_of(margin, "margins"), cause


def _one_way_only(case: Case) -> Findings:
    """On one track the other order cannot happen, so it needs no margin."""
    seen = set()
    for view in map(case.with_scheme, case.schemes or [None]) if case.margins else ():
        margins = margins_of(view)
        for one, other in np.argwhere(margins.is_given & ~margins.is_given.T & margins.conflict):
            first, second = margins.movements[one], margins.movements[other]
            if first.track != second.track and (first, second) not in seen:
                seen.add((first, second))
                yield (
                    _place_of_pair(view, first.route, second.route) if len(seen) <= _MOST_PLACES_SOUGHT else "margins",
                    f"{first.route} then {second.route} has a margin, but {second.route} then {first.route} has none, "
                    "and so counts as 0. Give it, even if it is 0.",
                )


def _place_of_pair(case: Case, first: str, second: str) -> str:
    def has(names: tuple[str, ...], route: str) -> bool:
        return any(own.name == route for name in names for own in routes_named(case, name))

    return next((m.place for m in case.margins if has(m.first, first) and has(m.second, second)), "") or "margins"


def _too_long(case: Case) -> Findings:
    """Seconds under a header that says minutes."""
    times = [(place_of(margin, "margins"), margin.margin_s) for margin in case.margins]
    times += [(place_of(cell, "cells"), cell.reoccupation_s) for cell in case.cells]
    for place, seconds in dict.fromkeys(times):
        if seconds >= _LONGEST_LIKELY_S:
            yield place, f"this time is {duration(seconds)}. If that is not meant, look at its unit."
