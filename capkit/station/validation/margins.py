"""What is odd about margins and reoccupation times."""

import numpy as np

from capkit.core.wording import duration
from capkit.station.case import Case
from capkit.station.rules.margins import margins_of, routes_named
from capkit.station.validation.findings import Findings, Names, place_of, warn_of

_LONGEST_LIKELY_S = 3600
_MOST_PLACES_SOUGHT = 5


def warn_of_margins(case: Case) -> None:
    """Only for a case as it was typed: one scheme, or a closed track, may rightly leave a margin with no route."""
    if case.routes:
        for oddity in (_names_that_miss, _one_way_only, _too_long):
            warn_of(oddity(case))


def _names_that_miss(case: Case) -> Findings:
    known = Names([*case.route_by_name, *(tag for route in case.routes for tag in route.tags)])
    seen = set()
    for margin in case.margins:
        for name in (*margin.first, *margin.second):
            if name not in seen and not routes_named(case, name):
                yield margin, f'"{name}" matches no route, so its margins have no effect.{known.hint(name)}'
            seen.add(name)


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
    times = [(place_of(margin), margin.margin_s) for margin in case.margins]
    times += [(place_of(cell), cell.reoccupation_s) for cell in case.cells]
    for place, seconds in dict.fromkeys(times):
        if seconds >= _LONGEST_LIKELY_S:
            yield place, f"this time is {duration(seconds)}. If that is not meant, look at its unit."
