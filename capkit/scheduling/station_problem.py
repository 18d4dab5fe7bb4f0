"""A station case as a scheduling problem, and timetables as its solutions.

A train's first event is its first arrival. Each later event is a departure from a track. Portions that split and join
are one train of the problem, with an event for each of their arrivals and departures.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
import pandas as pd

from capkit.core.errors import InputError
from capkit.core.files.values import join_list
from capkit.scheduling.builder import Builder, rows_of
from capkit.scheduling.problem import CLOCK, NEVER, Alternative, Chain, Event, Problem, Service, Solution, Train
from capkit.scheduling.service_rules import Events, running, service_rules, spacing, timed_events
from capkit.scheduling.spacing import Spacer
from capkit.station.case import TIMETABLE_COLUMNS, Case, TrainType, Window
from capkit.station.formations.couplings import Formation, coupled_types, formations
from capkit.station.formations.links import connected, links
from capkit.station.formations.sharing import Segments
from capkit.station.formations.sharing_checker import standing_places
from capkit.station.holds import Row, Trains, rows_by_train
from capkit.station.outlines import outlines

OBJECTIVES = ("occupation", "ends", "begins-and-ends")
_MOST_PATHS_NUMBERED = 2**62

type Given = Sequence[tuple[Formation, tuple[str, ...]]]  # each with the names of its portions


@dataclass(frozen=True)
class StationProblem:
    """The problem, with what is needed to read its solutions. A formation has its first portion's type and name."""

    problem: Problem
    types: tuple[str, ...]  # by kind
    names: tuple[str, ...]  # by train; empty where the train is numbered once its time is known
    formations: Mapping[int, Formation] = field(default_factory=dict)  # by kind
    portion_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by the name of a formation
    case: Case | None = None
    segments: Mapping[str, Segments] = field(default_factory=dict)  # by shared track
    spacers: Mapping[int, Spacer] = field(default_factory=dict)  # by cell

    def unused_names(self) -> list[Iterator[str]]:
        """By kind, the names that its unnamed trains get, in order."""
        taken = set(self.names)
        return [_unused_names(prefix, taken) for prefix in self.types]

    def portion_types(self, kind: int) -> tuple[str, ...]:
        formation = self.formations.get(kind)
        return tuple(portion.name for portion in formation.portions) if formation else (self.types[kind],)

    def with_traffic(self, case: Case, given: Given | None = None) -> StationProblem:
        """The trains and rules of a case whose running types and formations are among this one's kinds."""
        runs, mix = _runs(case, given), {traffic.type: traffic for traffic in running(case)}
        trains: list[Train] = []
        names: list[str] = []
        members: dict[int, range] = {}
        for kind, name in enumerate(self.types):
            formation = self.formations.get(kind)
            own = runs.get(formation or name, [])
            members[kind] = range(len(trains), len(trains) + len(own))
            slots: list[Window | None] = [None] * len(own)
            if own and not formation:
                windows = sorted((window for window in case.windows if window.type == name), key=_due_s)
                slots[: len(windows)] = windows
                slots = _in_numbered_places(name, windows, len(own)) if mix[name].every_s else slots
                own = [window.train if window else "" for window in slots]
            trains += [_train(kind, window) for window in slots]
            names += own

        events, chains, services = self._events(members), list(_orders_at_entries(case, names)), []
        rules = list(service_rules(case, events, self.problem.cyclic))
        for kind, numbers in members.items():
            regular = [mix[name] for name in self.portion_types(kind) if numbers and name in mix and mix[name].every_s]
            firsts = tuple(Event(train) for train in numbers)
            lead = next((traffic for traffic in regular if timed_events(case, traffic.type, events) == firsts), None)
            if lead and self._always_leads(kind):
                chains.append(Chain(tuple(numbers), *spacing(lead)))
                rules = [rule for rule in rules if rule.source is not lead or rule.event == CLOCK]
                services.append(Service(tuple(numbers), lead.every_s or 0, not lead.tolerance_s))
            elif regular:
                every_s = (regular[0].every_s or 0) * regular[0].count // len(numbers)
                services.append(Service(tuple(numbers), every_s, is_rigid=False))
        later = [Train(train.kind) for train in trains] * (self.problem.periods - 1)
        trains, names = trains + later, names + [""] * len(later)
        problem = replace(
            self.problem, trains=tuple(trains), chains=tuple(chains), rules=tuple(rules), services=tuple(services)
        )
        portion_names = {portions[0]: portions for _, portions in given or ()}
        return replace(self, problem=problem, names=tuple(names), portion_names=portion_names)

    def _always_leads(self, kind: int) -> bool:
        return kind not in self.formations or all(order[0].portion == 0 for order in self.formations[kind].orders)

    def _events(self, members: Mapping[int, range]) -> Events:
        """Each train's first movement and its last. A type's portions of several formations take turns."""
        found = defaultdict(list)
        for kind, numbers in members.items():
            legs = outlines(self.formations[kind])[0].legs if kind in self.formations else None
            for portion, name in enumerate(self.portion_types(kind)):
                slots = [0, len(self.problem.kinds[kind][0].waits)]
                if legs:
                    slots = [slot for slot, leg in enumerate(legs) if leg.portion == portion]
                for place, train in enumerate(numbers if slots else ()):
                    turn = (place + 0.5) / len(numbers)
                    found[name, "arrival"].append((turn, Event(train, slots[0])))
                    found[name, "departure"].append((turn, Event(train, slots[-1])))
        return {key: tuple(event for _, event in sorted(own)) for key, own in found.items()}

    def timetable(self, solution: Solution) -> pd.DataFrame:
        """With a column `turns_into` if any trains are coupled."""
        taken = set(self.names)
        numbers = {name: _unused_names(name, taken) for k in range(len(self.types)) for name in self.portion_types(k)}
        rows = []
        for index in np.argsort(solution.times[:, 0], kind="stable"):
            kind, own = self.problem.trains[index].kind, self.names[index]
            types, times = self.portion_types(kind), solution.times[index].tolist()
            names = self.portion_names.get(own) or (
                own or next(numbers[types[0]]),
                *(next(numbers[t]) for t in types[1:]),
            )
            linked = self.formations[kind].links if kind in self.formations else ()
            for row in rows_of(self.problem.kinds[kind][solution.choices[index]].label):
                onward = join_list(names[other] for one, other in linked if one == row.portion and not row.route_out)
                way = row.route_in, row.track, row.route_out
                at = times[row.came] + row.lag, times[row.goes]
                rows.append((names[row.portion], types[row.portion], *way, *at, onward))
        timetable = pd.DataFrame(rows, columns=[*TIMETABLE_COLUMNS, "turns_into"])
        return timetable if timetable["turns_into"].any() else timetable.drop(columns="turns_into")

    def sketch(self, timetable: pd.DataFrame, period_s: float | None = None, buffer_s: int = 0) -> Solution:
        """The timetable's trains as this problem's, to start from. A train with no match has the choice -1.

        The period and the buffer that it keeps decide where its trains stand on shared tracks.
        """
        problem = self.problem
        choices = np.full(len(problem.trains), -1, np.int64)
        times = np.zeros((len(problem.trains), max(len(kind[0].leads) for kind in problem.kinds)), np.int64)
        named = {
            portion: n for n, name in enumerate(self.names) if name for portion in self.portion_names.get(name, [name])
        }
        free: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for index in reversed(range(len(problem.trains))):
            if not self.names[index]:
                free[tuple(sorted(self.portion_types(problem.trains[index].kind)))].append(index)
        trains = rows_by_train(timetable.sort_values("arrival_s", kind="stable"))
        places = (
            standing_places(self.case, trains, buffer_s, period_s and period_s * problem.periods) if self.case else {}
        )
        group_of = {name: group for group in connected(links(trains)) for name in group}
        known: dict[object, list[int]] = {}
        for name in trains:
            group = {portion: trains[portion] for portion in group_of.get(name, [name])}
            types = tuple(sorted(rows[0].type for rows in group.values()))
            if name != next(iter(group)) or (name not in named and not free[types]):
                continue
            index = named[name] if name in named else free[types].pop()
            kind = problem.trains[index].kind
            ways = tuple(sorted((row.route_in, row.track, row.route_out) for rows in group.values() for row in rows))
            if (kind, ways) not in known:
                known[kind, ways] = self._choices_by(kind, ways)
            best = None
            for choice in known[kind, ways]:
                fit, events = self._fit(index, problem.kinds[kind][choice], group, places)
                if events and (best is None or fit >= best):
                    best, choices[index], times[index, : len(events)] = fit, choice, events
        found = Solution(choices, times, NEVER)
        return _by_period(problem, found, int(period_s)) if period_s and problem.periods > 1 else found

    def _choices_by(self, kind: int, ways: tuple[tuple[str, str, str], ...]) -> list[int]:
        """The paths that have just these routes in, tracks and routes out."""
        layers = self.problem.layers[kind]
        routes = {route for route_in, _, route_out in ways for route in (route_in, route_out)}
        tracks = {track for _, track, _ in ways}
        likely = layers.choices(lambda move: move.label.route in routes and move.label.track in tracks)
        return [
            choice
            for choice in likely
            if tuple(sorted((row.route_in, row.track, row.route_out) for row in rows_of(layers[choice].label))) == ways
        ]

    def _fit(
        self, train: int, alternative: Alternative, group: Trains, places: dict[Row, int]
    ) -> tuple[tuple[bool, int], list[int]]:
        """Whether the given trains stand where this alternative has them, how near its waits are, and their events."""
        course, kind = alternative.label, self.problem.trains[train].kind
        types, names = self.portion_types(kind), self.portion_names.get(self.names[train])
        unmatched = [row for rows in group.values() for row in rows]
        if kind in self.formations:
            unmatched.sort(key=lambda row: row.departure_s if row.is_formed else row.arrival_s)
        outline, events, is_placed = course.moves[0].outline, [0] * len(course.moves), True
        for own in rows_of(course):
            way = own.route_in, own.track, own.route_out
            fitting = [row for row in unmatched if (row.route_in, row.track, row.route_out) == way]
            if names:
                fitting = [row for row in fitting if row.train == names[own.portion]]
            if (row := next((row for row in fitting if row.type == types[own.portion]), None)) is None:
                return (False, 0), []
            unmatched.remove(row)
            if not row.is_formed and not outline.legs[own.came].departs:
                events[own.came] = row.arrival_s
            if not row.turns_into:
                events[own.goes] = row.departure_s
            if row in places and own.track in self.segments:
                wanted = self.segments[own.track].place(outline.waits[own.came].length_m, places[row])
                is_placed &= course.stays[own.came].segments == wanted
        waits = zip(alternative.waits, np.diff(events).tolist(), strict=True)
        return (is_placed, -sum(max(least - wait, wait - most, 0) for (least, most), wait in waits)), events


def station_problem(
    case: Case,
    objective: str = "occupation",
    *,
    cyclic: bool = False,
    buffer_s: int = 0,
    periods: int = 1,
    given: Given | None = None,
) -> StationProblem:
    """The case must be narrowed to one scheme, and valid. `given` are named formations, in place of its couplings'."""
    trains = [case.type_by_name[key] if isinstance(key, str) else key for key in _runs(case, given)]
    orders = [outlines(train) for train in trains]
    builder = Builder(case, [outline for own in orders for outline in own], buffer_s, objective)
    kinds = []
    for train, own in zip(trains, orders, strict=True):
        place = f'{train.place or "train_types"}: "{train.name}"' if isinstance(train, TrainType) else train.place
        kinds.append(builder.layers(own, place))
        if not kinds[-1].paths:
            raise InputError(
                f"{place}: the portions have no track on which they fit and can keep clear of each other within their "
                "limits. Look at their lengths, and raise the coupling's most_s or their max_dwell_s."
            )
        if kinds[-1].paths > _MOST_PATHS_NUMBERED:
            raise InputError(f"{place}: there are too many ways to run. Narrow the stops with allow and deny tags.")
    goal = "period" if cyclic else "makespan" if objective == "occupation" else "sum"
    no_trains = StationProblem(
        Problem(tuple(builder.cells), tuple(kinds), (), goal, borders=builder.borders, periods=periods),
        types=tuple(own[0].portions[0].name for own in orders),
        names=(),
        formations={kind: train for kind, train in enumerate(trains) if isinstance(train, Formation)},
        case=case,
        segments=builder.segments,
        spacers=builder.spacers,
    )
    return no_trains.with_traffic(case, given)


def _by_period(problem: Problem, sketch: Solution, period_s: int) -> Solution:
    """The sketch's trains, renumbered so that each is followed by those that have its times in the next periods."""
    choices, times = np.full_like(sketch.choices, -1), np.zeros_like(sketch.times)
    count = problem.trains_a_period
    runs: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)  # by kind and times, then by period
    for train in np.flatnonzero(sketch.choices >= 0).tolist():
        kind = problem.trains[train].kind
        own = sketch.times[train, : len(problem.kinds[kind][0].leads)]
        lap, twin = int(own[0] // period_s), 0
        while lap % problem.periods in runs[key := (kind, *(own - lap * period_s).tolist(), twin)]:
            twin += 1
        runs[key][lap % problem.periods] = train
    free = {kind: [n for n in range(count) if problem.trains[n].kind == kind] for kind in range(len(problem.kinds))}
    for (kind, *own_times, _), by_lap in sorted(runs.items()):
        if free[kind]:
            first = free[kind].pop(0)
            for lap in range(problem.periods):
                choices[first + lap * count] = sketch.choices[by_lap.get(lap, min(by_lap.values()))]
                times[first + lap * count, : len(own_times)] = np.add(own_times, lap * period_s)
    return Solution(choices, times, NEVER)


def _runs(case: Case, given: Given | None) -> dict[str | Formation, list[str]]:
    """By type or formation, the name of each of its trains, which is empty unless it is given."""
    coupled = coupled_types(case) if given is None else set()
    runs: dict[str | Formation, list[str]] = defaultdict(list)
    for traffic in running(case):
        if traffic.type not in coupled:
            runs[traffic.type] += [""] * traffic.count
    for formation, times in formations(case) if coupled else ():
        runs[formation] += [""] * times
    for formation, portions in given or ():
        runs[formation].append(portions[0])
    return runs


def loose_services(case: Case) -> list[str]:
    """The portions' types that run at intervals, but for one that alone begins its formation."""
    regular = [t.type for t in case.traffic if t.count and t.every_s and t.type in coupled_types(case)]
    formed = [formation for formation, _ in formations(case)] if regular else []
    uses = Counter(portion.name for formation in formed for portion in formation.portions)
    leading = {f.portions[0].name for f in formed if all(order[0].portion == 0 for order in f.orders)}
    return [name for name in regular if uses[name] > 1 or name not in leading]


def _unused_names(prefix: str, taken: set[str]) -> Iterator[str]:
    for number in count(1):
        if (name := f"{prefix}-{number}") not in taken:
            taken.add(name)
            yield name


def _due_s(window: Window) -> int:
    return window.earliest_arrival_s or 0


def _in_numbered_places(type_name: str, windows: list[Window], trains: int) -> list[Window | None]:
    """In a regular service, "IC-3" is the third train. Other names would leave the order open, and are refused."""
    by_name = {window.train: window for window in windows}
    slots = [by_name.pop(f"{type_name}-{number}", None) for number in range(1, trains + 1)]
    if by_name:
        raise InputError(
            f'{window.place or "windows"}: "{type_name}" runs at regular intervals, so a train with a window must be '
            f'named by its place in the service, "{type_name}-1" to "{type_name}-{trains}", not "{name}".'
            for name, window in by_name.items()
        )
    return slots


def _train(kind: int, window: Window | None) -> Train:
    if window is None:
        return Train(kind)
    latest = (NEVER if time_s is None else time_s for time_s in (window.latest_arrival_s, window.latest_departure_s))
    return Train(kind, (_due_s(window), next(latest)), (window.earliest_departure_s or 0, next(latest)))


def _orders_at_entries(case: Case, names: list[str]) -> Iterator[Chain]:
    index = {name: train for train, name in enumerate(names)}
    due = sorted((w for w in case.windows if w.earliest_arrival_s is not None and w.train in index), key=_due_s)
    for border in case.borders:
        members = tuple(index[w.train] for w in due if case.type_by_name[w.type].origin == border.name)
        if border.keep_order and len(members) > 1:
            yield Chain(members, 0, NEVER, at_entry=True)
