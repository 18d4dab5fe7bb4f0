"""Which trains of a timetable turn into which, and where they stand together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

lazy from capkit.station.holds import Row, Trains


class Joint(NamedTuple):
    """Trains that come to one track, and those that they leave as."""

    coming: tuple[str, ...]
    going: tuple[str, ...]


def connected[Item: Hashable](pairs: Iterable[tuple[Item, Item]]) -> list[list[Item]]:
    """The groups that the pairs tie together, in the order of first mention."""
    neighbours: dict[Item, list[Item]] = defaultdict(list)
    for one, other in pairs:
        neighbours[one].append(other)
        neighbours[other].append(one)
    groups, seen = [], set()
    for first in (item for item in neighbours if item not in seen):
        group = [first]
        seen.add(first)
        for item in group:  # the list grows
            group += [other for other in dict.fromkeys(neighbours[item]) if other not in seen]
            seen.update(neighbours[item])
        groups.append(group)
    return groups


def links(trains: Trains) -> Iterator[tuple[str, str]]:
    return ((name, other) for name, rows in trains.items() for other in rows[-1].turns_into if other in trains)


def joints(trains: Trains) -> list[Joint]:
    groups = connected(((name, True), (other, False)) for name, other in links(trains))
    return [
        Joint(tuple(name for name, comes in group if comes), tuple(name for name, comes in group if not comes))
        for group in groups
    ]


def gatherings(trains: Trains) -> list[list[Row]]:
    """The stops that are one stay on one track. A unit that is left and picked up ties two joints together."""
    groups = connected(((name, len(trains[name]) - 1), (other, 0)) for name, other in links(trains))
    return [[trains[name][stop] for name, stop in group] for group in groups]


def comings_and_goings(gathering: list[Row]) -> list[tuple[Row, bool]]:
    """Each row, and whether it arrives, in time order. A departure comes after the arrivals that it is made of."""
    ready = {row.train: row.arrival_s for row in gathering if not row.is_formed}
    level = dict.fromkeys((row.train for row in gathering), 0)  # how many joints come before, by way of units
    for _ in gathering:
        for row in (row for row in gathering if row.train in ready):
            ready |= {name: max(ready[row.train], ready.get(name, ready[row.train])) for name in row.turns_into}
            level |= {name: max(level[row.train] + row.is_formed, level.get(name, 0)) for name in row.turns_into}
    events = [
        ((row.arrival_s, max((level[name] for name in row.turns_into), default=0), 0, 0), row, True)
        for row in gathering
        if not row.is_formed
    ]
    events += [
        (
            (max(row.departure_s, ready.get(row.train, row.departure_s)), level[row.train], 1, row.departure_s),
            row,
            False,
        )
        for row in gathering
        if not row.turns_into
    ]
    return [(row, arrives) for _, row, arrives in sorted(events, key=lambda event: event[0])]
