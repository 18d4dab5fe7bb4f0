"""What a compression asks, and when one question's timetables and bounds hold for another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from capkit.station.case import Border, Case, Cell, Route, Stop, TrainType
from capkit.station.formations.couplings import coupled_types
from capkit.station.formations.sharing import ends
from capkit.station.rules.margins import margins_of
from capkit.station.variations import Group, groups, without_fixed_times

_NOTHING = Case("", 0)


class _Way(NamedTuple):
    """A route with its times apart: each lock's `before_s`, then its `after_s` under the case's release rule."""

    shape: tuple[object, ...]
    margins_s: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Question:
    """The case has one scheme. Its name, its diagram and its operating time change no answer."""

    case: Case
    objective: str = "occupation"
    cyclic: bool = False
    buffer_s: int = 0
    periods: int = 1

    @cached_property
    def counts(self) -> dict[str, int]:
        return {traffic.type: traffic.count for traffic in self.case.traffic if traffic.count}

    @cached_property
    def groups(self) -> dict[Group, int]:
        return {group: count for group, count in groups(self.case).items() if count}

    def is_same(self, other: Question) -> bool:
        return self.allows(other) and other.allows(self)

    def allows(self, stricter: Question) -> bool:
        """Whether every timetable of `stricter`, less its extra trains, is one of this question, and no worse here.

        So this question's bound holds for `stricter` too.
        """
        return (
            (self.objective, self.cyclic, self.periods) == (stricter.objective, stricter.cyclic, stricter.periods)
            and self.buffer_s <= stricter.buffer_s
            and self.case.couplings == stricter.case.couplings
            and all(count <= stricter.groups.get(group, 0) for group, count in self.groups.items())
            and self._other_rules == stricter._other_rules
            and self._fixed_times in (None, stricter._fixed_times)
            and (self._other_rules == _NOTHING or self.counts == stricter.counts)
            and all(_serves(self.case.type_by_name[name], stricter.case.type_by_name[name]) for name in self.counts)
            and all(_is_freer(self._borders.get(name), border) for name, border in stricter._borders.items())
            and all(_is_within(self._ways.get(name), way) for name, way in stricter._ways.items())
            and all(self._cells.get(cell, math.inf) <= least_s for cell, least_s in stricter._cells.items())
            and self._keeps_no_longer_margins(stricter)
            and self._passes_as_freely(stricter)
            and self._shares_as_freely(stricter)
        )

    def _keeps_no_longer_margins(self, stricter: Question) -> bool:
        """Rows do not tell that, since one may beat another, and a pattern's meaning depends on the routes."""
        if not self.case.has_planning_rules:
            return True
        own, other = margins_of(self.case), margins_of(stricter.case)
        number = {movement: place for place, movement in enumerate(own.movements)}
        places = [number[movement] for movement in other.movements]
        pairs = np.ix_(places, places)
        return bool((other.conflict & (own.seconds[pairs] <= other.seconds))[own.conflict[pairs]].all())

    def _passes_as_freely(self, stricter: Question) -> bool:
        """Once some routes are timed at speed, a train can no longer pass an optional stop by the ordinary ones."""
        kinds = (stricter.case.type_by_name[name] for name in stricter.counts)
        has_optional = any(stop.optional for kind in kinds for stop in kind.stops)
        return not has_optional or self.case.passing_stock <= stricter.case.passing_stock

    def _shares_as_freely(self, stricter: Question) -> bool:
        """Where trains stand together, a further route can take a freedom away, and so can a dwell's limit."""
        own, other = self.case, stricter.case
        if not (own.shared_tracks or other.shared_tracks or own.couplings):
            return True
        together = other.tracks if other.couplings else other.shared_tracks
        routes = {route.name for route in other.routes}
        meeting = {route.name for route in other.routes if route.destination in together}
        portions = ((own.type_by_name[n], other.type_by_name[n]) for n in coupled_types(own) if n in self.counts)
        return (
            set(other.shared_tracks) <= set(own.shared_tracks)
            and own.calling_on & routes == other.calling_on
            and own.into_empty_tracks & meeting <= other.into_empty_tracks
            and all(ends(other, track).items() <= ends(own, track).items() for track in together)
            and all(
                bool(one.max_dwell_s) <= bool(another.max_dwell_s)
                for kind, its_twin in portions
                for one, another in zip(kind.stops, its_twin.stops, strict=True)
            )
        )

    @cached_property
    def _other_rules(self) -> Case:
        """Whatever `allows` does not weigh one by one. It must be equal, so that a new kind of rule is safe."""
        weighed = ("cells", "routes", "train_types", "traffic", "borders", "release", "couplings", "margins")
        idle = ("name", "operating_hours", "period_s", "schemes", "diagram", "settings", "closures")
        return replace(without_fixed_times(self.case), **{name: getattr(_NOTHING, name) for name in (*weighed, *idle)})

    @cached_property
    def _fixed_times(self) -> tuple[object, ...] | None:
        case = self.case
        if without_fixed_times(case) == case:
            return None
        return {traffic for traffic in case.traffic if traffic.count}, case.windows, case.relations, case.period_s

    @cached_property
    def _borders(self) -> dict[str, Border]:
        given = {border.name: border for border in self.case.borders}
        return {name: given.get(name, Border(name)) for name in self.case.border_names}

    @cached_property
    def _cells(self) -> dict[Cell, int]:
        """Each with its reoccupation time."""
        return {
            replace(cell, area="", shared=False, station="", reoccupation_s=0): cell.reoccupation_s
            for cell in self.case.cells
            if cell.name in self.case.cells_in_use
        }

    @cached_property
    def _ways(self) -> dict[str, _Way]:
        return {route.name: _way(route, self.case.release) for route in self.case.routes}


def _way(route: Route, release: str) -> _Way:
    last_s = route.last_release_s
    afters = (last_s if release == "route" and lock.cell != route.origin else lock.after_s for lock in route.locks)
    shape = (replace(route, locks=(), schemes=()), *(lock.cell for lock in route.locks))
    return _Way(shape, (*(lock.before_s for lock in route.locks), *afters))


def _is_within(way: _Way | None, longer: _Way) -> bool:
    return (
        way is not None
        and all(own <= other for own, other in zip(way.margins_s, longer.margins_s, strict=False))
        and way.shape == longer.shape
    )


def _is_freer(border: Border | None, other: Border) -> bool:
    return border is not None and border.headway_s <= other.headway_s and border.keep_order <= other.keep_order


def _serves(kind: TrainType, other: TrainType) -> bool:
    """Whether a train of the `other` type keeps the rules of this one."""
    return kind == other or (
        replace(kind, stops=(), priority=None) == replace(other, stops=(), priority=None)
        and len(kind.stops) == len(other.stops)
        and all(map(_is_wider, kind.stops, other.stops, strict=False))
    )


def _is_wider(stop: Stop, other: Stop) -> bool:
    return (
        stop.min_dwell_s <= other.min_dwell_s <= other.max_dwell_s <= stop.max_dwell_s
        and (stop.slack_s or 0) >= (other.slack_s or 0)
        and stop.optional == other.optional
        and set(stop.allow) <= set(other.allow)
        and set(stop.deny) <= set(other.deny)
    )
