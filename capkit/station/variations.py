"""Changes to a station's traffic and dwells. Each `with_` function returns a new case."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction

from capkit.core.errors import InputError, require_number, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.station.case import Case, Lock, Margin, Route, Stop, Traffic, TrainType, known_names
from capkit.station.formations.couplings import coupled_types, formations
from capkit.station.paths import paths
from capkit.station.rules.margins import margins_of

Group = tuple[str, ...]


def groups(case: Case) -> dict[Group, int]:
    """The trains that can be added or taken away only together, and how often they run.

    A group is one train of a type, or all the portions of a formation that splits or joins.
    """
    coupled = coupled_types(case)
    found: dict[Group, int] = {(name,): count for name, count in _counts(case).items() if name not in coupled}
    for formation, count in formations(case, idle=True):
        found[tuple(portion.name for portion in formation.portions)] = count
    return found


def counts_of(chosen: Mapping[Group, int]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for group, count in chosen.items():
        for name in group:
            counts[name] = counts.get(name, 0) + count
    return counts


def with_trains(case: Case, trains: int) -> Case:
    """This many trains, in the case's proportions. A larger number has all the trains of a smaller one.

    Portions that split or join come in whole formations, so there may then be a few trains more.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        trains: How many trains run in all.
    """
    case = load_station(case)
    trains = require_whole("trains", trains, 1, MOST_TRAINS)
    if not case.trains:
        raise InputError(f"{case.name} has no trains, so there is no mix to keep.")
    return _with_counts(case, counts_of(_apportion(trains, groups(case))))


def with_extra_paths(case: Case, trains: int) -> Case:
    """At least this many trains. The case's own keep their fixed times, and the rest, in its mix, have none."""
    if trains <= case.trains:
        return case
    own = groups(case)
    extra = {group: count - own[group] for group, count in _apportion(trains, own).items() if count > own[group]}
    grown, copies = with_untimed_copies(case, extra)
    more = counts_of({tuple(copies.get(name, name) for name in group): count for group, count in extra.items()})
    return _with_counts(grown, {name: count + more.get(name, 0) for name, count in _counts(grown).items()})


def with_untimed_copies(case: Case, wanted: Iterable[Group]) -> tuple[Case, dict[str, str]]:
    """A further train of a type with fixed times would break them. So it runs as a copy, named here by type."""
    timed = {t.type for t in case.traffic if t.every_s or t.at_s is not None}
    timed |= {name for relation in case.relations for name in (relation.type, relation.other_type)}
    copies = {name: f"extra {name}" for group in wanted if timed & set(group) for name in group}
    for name in copies:
        while copies[name] in case.type_by_name:
            copies[name] = f"extra {copies[name]}"

    def copied(names: Group) -> Group:
        return tuple(copies[name] for name in names)

    couplings = (
        replace(coupling, from_types=copied(coupling.from_types), to_types=copied(coupling.to_types))
        for coupling in case.couplings
        if copies.keys() >= {*coupling.from_types, *coupling.to_types}
    )
    types = (replace(case.type_by_name[name], name=copy) for name, copy in copies.items())
    return replace(case, train_types=(*case.train_types, *types), couplings=(*case.couplings, *couplings)), copies


def with_even_interval(traffic: Traffic, period_s: int) -> Traffic:
    """A regular service whose trains no longer fill the period gets the interval at which they do."""
    if not (traffic.every_s and traffic.count) or traffic.every_s * traffic.count == period_s:
        return traffic
    every_s, rest_s = divmod(period_s, traffic.count)
    return replace(traffic, every_s=max(1, every_s), tolerance_s=max(traffic.tolerance_s, 1 if rest_s else 0))


def turnback_stops(case: Case) -> list[Stop]:
    """The stops that are marked `turnback`. None is guessed: a run to the depot reverses too, and is no turn-back.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
    """
    case = load_station(case)
    return [stop for train_type in case.train_types for stop in train_type.stops if stop.turnback]


def turnback_share(case: Case) -> float:
    """The share of the trains that turn back. A formation does if one of its portions does."""
    turning = _turnback_types(case)
    return sum(len(group) * count for group, count in groups(case).items() if turning & set(group)) / max(
        1, case.trains
    )


def with_turnback_types(case: Case, types: str | Iterable[str]) -> Case:
    """Mark the last stop of each of these types as a turn-back, unless it has one already.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        types: A train type's name, or several.
    """
    case = load_station(case)
    names = known_names("train type", types, case.type_by_name)

    def marked(train_type: TrainType) -> TrainType:
        if train_type.name not in names or any(stop.turnback for stop in train_type.stops):
            return train_type
        return replace(train_type, stops=(*train_type.stops[:-1], replace(train_type.stops[-1], turnback=True)))

    return replace(case, train_types=tuple(map(marked, case.train_types)))


def with_turnback_share(case: Case, share: float) -> Case:
    """As many trains, of which this share turns back. Types keep their proportions within each of the two groups.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        share: From 0 to 1.
    """
    case = load_station(case)
    turning = math.floor(require_number("turnback_share", share, 0, 1) * case.trains + 0.5)
    types, counts, placed = _turnback_types(case), groups(case), 0
    for turns in (True, False):
        trains = turning if turns else case.trains - placed
        alike = {group: count for group, count in counts.items() if bool(types & set(group)) == turns}
        if trains > 0 and not alike:
            raise InputError(f"Every train type of {case.name} turns back, so turnback_share can only be 1.")
        chosen = _apportion(trains, alike if any(alike.values()) else dict.fromkeys(alike, 1))
        counts, placed = counts | chosen, sum(counts_of(chosen).values())
    return _with_counts(case, counts_of(counts))


def with_turnback_time(case: Case, seconds: int) -> Case:
    """Set the least dwell of every turn-back. The greatest stays, unless it would be less.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        seconds: The least dwell.
    """
    case = load_station(case)
    seconds = require_whole("turnback_s", seconds, most=MOST_SECONDS)
    _turnback_types(case)
    return _with_least_dwells(case, lambda _, stop: seconds if stop.turnback else stop.min_dwell_s)


def with_dwell_time(case: Case, seconds: int | Mapping[str, int]) -> Case:
    """Set the least dwell of every ordinary stop, or of all stops of the types named.

    A stop is ordinary unless the train turns back there, or passes without stopping.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        seconds: The least dwell, or a dict of them by train type.
    """
    case = load_station(case)
    if isinstance(seconds, Mapping):
        known_names("train type", seconds, case.type_by_name)
        by_type = {name: require_whole(f'dwell_s of "{name}"', s, most=MOST_SECONDS) for name, s in seconds.items()}
        return _with_least_dwells(case, lambda name, stop: by_type.get(name, stop.min_dwell_s))
    least_s = require_whole("dwell_s", seconds, most=MOST_SECONDS)
    _require_ordinary_stop(case)
    return _with_least_dwells(case, lambda _, stop: least_s if _is_ordinary(stop) else stop.min_dwell_s)


def with_dwell_factor(case: Case, factor: float) -> Case:
    """Scale the least dwell of every ordinary stop, rounding up.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        factor: 1 changes nothing, and 1.5 makes each least dwell half as long again.
    """
    case = load_station(case)
    exact = Fraction(f"{require_number('dwell_factor', factor, most=100):.12g}")
    _require_ordinary_stop(case)
    return _with_least_dwells(case, lambda _, stop: math.ceil(stop.min_dwell_s * (exact if _is_ordinary(stop) else 1)))


def with_buffer_built_in(case: Case, buffer_s: int) -> Case:
    """Every hold and margin this much longer, so that every study keeps the buffer. The case has one scheme."""
    if not buffer_s:
        return case

    def longer(route: Route) -> Route:
        locks = [replace(lock, after_s=lock.after_s + buffer_s) for lock in route.locks]
        if route.origin in case.locked_cells and all(lock.cell != route.origin for lock in locks):
            locks.insert(0, Lock(route.origin, 0, buffer_s - route.run_s))
        return replace(route, locks=tuple(locks))

    unlocked = set(case.tracks) & case.cells_in_use - case.locked_cells
    cells = (replace(c, reoccupation_s=c.reoccupation_s + buffer_s) if c.name in unlocked else c for c in case.cells)
    margins = []
    if case.has_planning_rules:  # Spelt out, since a margin that is not given is 0 and grows too.
        given = margins_of(case)
        for one, other in zip(*given.conflict.nonzero(), strict=True):
            first, second = given.movements[one], given.movements[other]
            margin_s = int(given.seconds[one, other]) + buffer_s
            margins.append(Margin((first.route,), (second.route,), margin_s, first.event, second.event))
    return replace(case, cells=tuple(cells), routes=tuple(map(longer, case.routes)), margins=tuple(margins))


def spare_tracks(case: Case) -> list[str]:
    """Tracks that can all be closed while every train keeps a path in every scheme, the least missed first.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
    """
    case = load_station(case)
    tracks, ways = set(case.tracks), []
    for station in map(case.with_scheme, case.schemes or [None]):
        for traffic in (traffic for traffic in case.traffic if traffic.count):
            found = paths(station, case.type_by_name[traffic.type])
            held = ({*p.tracks, *(lock.cell for r in p.routes if r for lock in r.locks)} & tracks for p in found)
            ways.append((traffic.count, set(map(frozenset, held))))

    def crowding(closed: str) -> float:
        """High where a few tracks get most of the trains, if each type spreads evenly over its remaining ways."""
        trains: dict[str, float] = defaultdict(float)
        for count, left in ways:
            kept = [way for way in left if closed not in way]
            for track in (track for way in kept for track in way):
                trains[track] += count / len(kept)
        return round(math.fsum(load**2 for load in trains.values()), 6)

    spare: list[str] = []
    while closable := [
        track
        for track in case.tracks
        if track not in spare and all(any(track not in way for way in left) for _, left in ways)
    ]:
        spare.append(min(closable, key=crowding))
        ways = [(count, {way for way in left if spare[-1] not in way}) for count, left in ways]
    return spare


def without_fixed_times(case: Case) -> Case:
    """The same trains, with no regular intervals, clock minutes, relations or time windows.

    Args:
        case: A loaded station case.
    """
    traffic = tuple(replace(t, every_s=None, at_s=None, tolerance_s=0) for t in case.traffic)
    return replace(case, windows=(), relations=(), traffic=traffic)


def without_slack(case: Case) -> Case | None:
    """The same trains, each run at its route's time. None if no train that runs has any slack.

    Every run with slack is an event more, and slows a search down. So searches start from their best without.
    """
    running = {traffic.type for traffic in case.traffic if traffic.count}
    if not any(stop.slack_s for kind in case.train_types if kind.name in running for stop in kind.stops[1:]):
        return None
    types = (replace(kind, stops=tuple(replace(s, slack_s=None) for s in kind.stops)) for kind in case.train_types)
    return replace(case, train_types=tuple(types))


def _counts(case: Case) -> dict[str, int]:
    listed = {traffic.type: traffic.count for traffic in case.traffic}
    return listed | {name: 0 for name in case.type_by_name if name not in listed}


def _apportion(total: int, weights: Mapping[Group, int]) -> dict[Group, int]:
    """Sainte-Laguë's method. Unlike rounding by largest remainders, it never takes a train away as the total grows."""
    counts = dict.fromkeys(weights, 0)
    queue = [(1 / weight, place, group) for place, (group, weight) in enumerate(weights.items()) if weight]
    heapq.heapify(queue)
    while total > 0:
        _, place, group = queue[0]
        counts[group] += 1
        total -= len(group)
        heapq.heapreplace(queue, ((2 * counts[group] + 1) / weights[group], place, group))
    return counts


def _with_counts(case: Case, counts: Mapping[str, int]) -> Case:
    """A train that leaves the mix takes its window with it."""
    listed = {traffic.type for traffic in case.traffic}
    regular = {traffic.type for traffic in case.traffic if traffic.every_s}
    room, windows = dict(counts), []
    for window in case.windows:
        number = window.train.rpartition("-")[2]
        beyond_service = window.type in regular and number.isdecimal() and int(number) > counts[window.type]
        if room[window.type] and not beyond_service:
            room[window.type] -= 1
            windows.append(window)
    mix = {name: counts[name] for name in _counts(case) if counts[name] or name in listed}
    return replace(case.with_traffic(mix), windows=tuple(windows))


def _with_least_dwells(case: Case, least: Callable[[str, Stop], int]) -> Case:
    def changed(name: str, stop: Stop) -> Stop:
        least_s = least(name, stop)
        return replace(stop, min_dwell_s=least_s, max_dwell_s=max(least_s, stop.max_dwell_s))

    types = (replace(t, stops=tuple(changed(t.name, stop) for stop in t.stops)) for t in case.train_types)
    return replace(case, train_types=tuple(types))


def _is_ordinary(stop: Stop) -> bool:
    return stop.max_dwell_s > 0 and not stop.turnback


def _require_ordinary_stop(case: Case) -> None:
    if not any(_is_ordinary(stop) for train_type in case.train_types for stop in train_type.stops):
        raise InputError(f"Every train of {case.name} turns back or passes without stopping, so no dwell would change.")


def _turnback_types(case: Case) -> set[str]:
    if names := {t.name for t in case.train_types if any(stop.turnback for stop in t.stops)}:
        return names
    raise InputError(
        f'No stop of {case.name} is marked as a turn-back. Give train_types.csv a column "turnback", with "yes" where '
        "a train reverses into another service, or name those types in turnback_types."
    )
