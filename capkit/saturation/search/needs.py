"""Clock minutes and relations, as placements that need one of some others in the plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from capkit.scheduling.service_rules import timed_event
from capkit.station.case import HOUR_S, Case, Relation, Traffic
from capkit.station.holds import rows_by_train

Columns = NDArray[np.int64]
_NONE = np.zeros(0, np.int64)


class Need(NamedTuple):
    """A plan with any of `needers` has one of `helpers`, unless `later` is given and the plan has none of those."""

    needers: Columns
    helpers: Columns
    later: Columns | None = None

    def is_missed(self, taken: NDArray[np.bool_]) -> bool:
        applies = taken[self.needers].any() and (self.later is None or taken[self.later].any())
        return bool(applies and not taken[self.helpers].any())


class Events(NamedTuple):
    """The arrivals or departures of one type in order of time, which with a period is the time on the clock face."""

    columns: Columns = _NONE
    times: Columns = _NONE

    def following(self, time_s: int, relation: Relation, period_s: int | None) -> Columns:
        itself = (relation.type, relation.event) == (relation.other_type, relation.other_event)
        low, high = time_s + relation.least_s, time_s + relation.most_s
        laps_s = range(low // period_s * period_s, high + 1, period_s)[:3] if period_s else [0]
        found = []
        for lap_s in laps_s:
            near = slice(*np.searchsorted(self.times, [low - lap_s, high + 1 - lap_s]))
            found.append(self.columns[near][(self.times[near] + lap_s != time_s) | (not itself)])
        return np.unique(np.concatenate(found))


ByEvent = Mapping[tuple[str, str], Events]


def events_of(timetable: pd.DataFrame, period_s: int | None) -> ByEvent:
    found = defaultdict(list)
    for rows in rows_by_train(timetable).values():
        for event, time_s in (("arrival", rows[0].arrival_s), ("departure", rows[-1].departure_s)):
            found[rows[0].type, event].append(time_s % period_s if period_s else time_s)
    return {key: Events(np.arange(len(times)), np.sort(times)) for key, times in found.items()}


def needs(case: Case, offered: ByEvent, existing: ByEvent, period_s: int | None) -> Iterator[Need]:
    """What the existing trains do not provide. Both mappings are by type and event."""
    for traffic in case.traffic:
        key = traffic.type, timed_event(case, traffic.type) or ""
        if traffic.at_s is not None and key in offered and key not in existing:
            columns, times = offered[key]
            yield Need(columns, columns[_is_on_the_minute(traffic, times, period_s)])
    running = {traffic.type for traffic in case.traffic if traffic.count}
    for relation in case.relations:
        keys = (relation.type, relation.event), (relation.other_type, relation.other_event)
        if relation.other_type in running or keys[1] in offered or keys[1] in existing:
            new, old = ([events.get(key, Events()) for key in keys] for events in (offered, existing))
            yield from _related(relation, new, old, period_s, not period_s and case.is_on_ring(relation))


def _related(
    relation: Relation, new: list[Events], old: list[Events], period_s: int | None, last_is_excused: bool
) -> Iterator[Need]:
    (own, others), (old_own, old_others) = new, old
    for time_s in np.union1d(own.times, old_own.times).tolist():
        if len(old_others.following(time_s, relation, period_s)):
            continue
        first, end = np.searchsorted(own.times, [time_s, time_s + 1])
        helpers = others.following(time_s, relation, period_s)
        is_last = last_is_excused and time_s >= old_own.times.max(initial=time_s)
        if time_s in old_own.times:
            # It has had no need so far, as the last of its type or with no train of the other type.
            yield Need(own.columns[first:] if is_last else others.columns, helpers)
        else:
            yield Need(own.columns[first:end], helpers, own.columns[end:] if is_last else None)


def _is_on_the_minute(traffic: Traffic, times: Columns, period_s: int | None) -> NDArray[np.bool_]:
    late_s, lap_s = times - (traffic.at_s or 0), period_s or HOUR_S
    missed_s = np.minimum(late_s % lap_s, -late_s % lap_s)
    return np.asarray((missed_s if period_s else np.maximum(missed_s, -late_s)) <= traffic.tolerance_s)
