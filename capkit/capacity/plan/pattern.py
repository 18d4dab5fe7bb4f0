"""A case's trains and rules of service, as the plan's searches take them.

Intervals, clock minutes and relations are demands, each of which is kept by any one of its ties. The interval of
a portion that does not lead its formation has a strict form, whose timetables hold, and a loose one, whose proofs do.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

import numpy as np

from capkit.capacity.plan.problem import NO_PERIOD, OTHER, TRAIN, Options, Pattern, Tie, in_force, running
from capkit.capacity.plan.station import Station, Unit
from capkit.scheduling.service_rules import timed_event
from capkit.station.case import EVENTS, HOUR_S, Case, Relation, Traffic

Demands = list[list[Tie]]
Event = tuple[int, int]  # a train of the pattern, and a slot
Events = dict[tuple[str, str], list[Event]]  # by type and event


def pattern_of(
    station: Station, case: Case, options: Options, ties: Iterable[Tie] = (), loose: bool = False
) -> Pattern:
    """The traffic and relations of `case`, whose types are among the station's, and any further `ties`."""
    units, mix = station.units(case), {traffic.type: traffic for traffic in running(case)}
    firsts = [0, *accumulate(unit.trains for unit in units)]
    clock, period, events = firsts[-1], options.period_s or NO_PERIOD, _events(station, units, firsts)
    timed = {name: events[name, what] for name in mix if (what := timed_event(case, name))}
    variable, offset = np.zeros((2, clock + 1, station.shapes.limits.shape[1]), np.int64)
    services, leading = [], set()
    for unit, own, cluster in zip(
        units, map(range, firsts, firsts[1:], strict=False), _clusters(case, units), strict=True
    ):
        traffics = [mix[name] for name in unit.types]
        leads = (t for t in traffics if timed.get(t.type) == [(train, 0) for train in own])
        lead = next((traffic for traffic in leads if traffic.every_s), Traffic("", 0))
        every_s, is_regular = lead.every_s or 0, any(traffic.every_s for traffic in traffics)
        leading.add(lead.type)
        rigid, slots = bool(every_s) and not lead.tolerance_s, len(station.problem.kinds[unit.kind][0].leads)
        same_dwell = is_regular and (options.same_dwell or not set(options.steady).isdisjoint(unit.types))
        for event in range(slots):
            shared = rigid and (same_dwell or not event)
            variable[own, event] = variable.max() + 1 + np.arange(len(own)) * (not shared)
            offset[own, event] = np.arange(len(own)) * every_s * shared
        span = min(period, every_s + lead.tolerance_s) if every_s and options.period_s else period
        ways = (*station.firsts[unit.kind : unit.kind + 2], station.firsts[-1] + unit.kind)
        turns = any(stop.turnback for name in unit.types for stop in case.type_by_name[name].stops)
        rules = turns, is_regular, rigid, same_dwell, is_regular and options.one_platform
        services.append((own.start, own.stop, slots, *ways, *rules, span, cluster))

    demands = [[tie] for tie in ties]
    for name, runs in timed.items():
        if mix[name].every_s:
            demands += (_intervals if name in leading or not loose else _successors)(mix[name], runs, options)
        demands += _minutes(mix[name], runs, clock, options)
    demands += [own for relation in in_force(case) for own in _relation(case, relation, events, options)]
    service = np.repeat(np.arange(len(units)), np.diff(firsts))
    touches = np.zeros((len(units), len(demands)), np.bool_)
    for number, demand in enumerate(demands):
        touches[[service[t] for tie in demand for t in (tie[TRAIN], tie[OTHER]) if t < clock], number] = True
    return Pattern(
        period=period,
        horizon=options.horizon_s,
        step=options.step_s,
        service=service,
        services=np.array(services, np.int64),
        variable=variable,
        offset=offset,
        demands=np.array([0, *accumulate(map(len, demands))], np.int64),
        ties=np.array([tie for demand in demands for tie in demand], np.int64).reshape(-1, 7),
        touches=touches,
    )


def _events(station: Station, units: list[Unit], firsts: list[int]) -> Events:
    """Each train's first movement and its last. A type's portions of several formations take turns."""
    found: dict[tuple[str, str], list[tuple[float, Event]]] = defaultdict(list)
    for unit, first in zip(units, firsts, strict=False):
        for portion, name in enumerate(unit.types):
            slots = station.slots(unit.kind, portion)
            for event, slot in zip(EVENTS, slots[:1] + slots[-1:], strict=False):
                found[name, event] += [((n + 0.5) / unit.trains, (first + n, slot)) for n in range(unit.trains)]
    return {key: [event for _, event in sorted(own)] for key, own in found.items()}


def _clusters(case: Case, units: list[Unit]) -> list[int]:
    """A number for each unit, which those share that relations tie together."""
    clusters, homes = list(range(len(units))), {name: n for n, unit in enumerate(units) for name in unit.types}
    for relation in in_force(case):
        old, new = clusters[homes[relation.type]], clusters[homes[relation.other_type]]
        clusters = [new if cluster == old else cluster for cluster in clusters]
    return clusters


def _spacing(traffic: Traffic) -> tuple[int, int]:
    every_s = traffic.every_s or 0
    return max(0, every_s - traffic.tolerance_s), every_s + traffic.tolerance_s


def _intervals(traffic: Traffic, runs: list[Event], options: Options) -> Demands:
    """The trains come in the order of the list."""
    least, most = _spacing(traffic)
    ties = [(*ahead, *behind, least, most, 0) for ahead, behind in pairwise(runs)]
    if period := options.period_s:
        ties.append((*runs[-1], *runs[0], least - period, most - period, 0))
    return [[tie] for tie in ties]


def _successors(traffic: Traffic, runs: list[Event], options: Options) -> Demands:
    """Loosely: some other train comes an interval after each."""
    if not options.period_s or not runs[1:]:
        return []
    return [[(*run, *other, *_spacing(traffic), 1) for other in runs if other != run] for run in runs]


def _minutes(traffic: Traffic, runs: list[Event], clock: int, options: Options) -> Demands:
    if traffic.at_s is None:
        return []
    give = traffic.tolerance_s + options.minute_give_s.get(traffic.type, 0)
    dues = range(traffic.at_s, max(traffic.at_s, options.horizon_s + give) + 1, HOUR_S)
    wraps = int(bool(options.period_s))
    return [[(clock, 0, *run, due - give, due + give, wraps) for due in dues for run in runs]]


def _relation(case: Case, relation: Relation, events: Events, options: Options) -> Iterator[list[Tie]]:
    ends = ((relation.type, relation.event), (relation.other_type, relation.other_event))
    own, others = events[ends[0]], events[ends[1]]
    least, most, period = relation.least_s, relation.most_s, options.period_s
    if not period and case.is_on_ring(relation):
        yield from ([(*event, *own[-1], 1, NO_PERIOD, 0)] for event in own[:-1])
        own = own[:-1]
    for event in own:
        ties = [(*event, *other, least, most, int(bool(period))) for other in others if other != event]
        if ends[0] == ends[1]:
            # Its own run in another period may follow it. If that does not, this tie can never be kept.
            laps = range(-(-least // period), most // period + 1) if period else range(0)
            limit = int(not any(laps))
            ties.append((*event, *event, limit, limit, 0))
        yield ties
