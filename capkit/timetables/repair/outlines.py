"""A timetable's trains as chains of events. Portions that split and join make one chain, in the order given."""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from capkit.station.case import Case
from capkit.station.formations.given import given_formations
from capkit.station.holds import Row, Trains
from capkit.station.outlines import Outline, outlines


class Chain(NamedTuple):
    """By event, `leaves` and `reaches` number the rows that it ends and begins. By stay, `stops` has its new rows."""

    outline: Outline
    rows: list[Row]
    leaves: list[int | None]
    reaches: list[int | None]
    stops: list[list[int]]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(row.train for row in self.rows))

    def time_s(self, event: int) -> int:
        left, reached = self.leaves[event], self.reaches[event] or 0
        return self.rows[reached].arrival_s if left is None else self.rows[left].departure_s

    def route(self, event: int) -> str:
        left, reached = self.leaves[event], self.reaches[event]
        return (self.rows[left].route_out if left is not None else "") or (
            self.rows[reached].route_in if reached is not None else ""
        )


def chains(case: Case, trains: Trains) -> Iterator[Chain]:
    outlines_of, formations = cache(outlines), given_formations(case, trains)
    for formation, names in formations:
        yield _chain(outlines_of(formation)[0], [trains[name] for name in names])
    coupled = {name for _, names in formations for name in names}
    for name, rows in trains.items():
        if name not in coupled:
            yield _chain(outlines_of(case.type_by_name[rows[0].type])[0], [rows])


def _chain(outline: Outline, portions: list[list[Row]]) -> Chain:
    first_row = list(accumulate(map(len, portions), initial=0))
    leaves = [first_row[leg.portion] + leg.place - 1 if leg.departs else None for leg in outline.legs]
    reaches = [first_row[leg.portion] + leg.place if leg.arrives else None for leg in outline.legs]
    stops: list[list[int]] = [[] for _ in outline.waits]
    for stopping in outline.stoppings:
        reached = reaches[stopping.came] if stopping.has_route_in else None
        stops[stopping.stay].append(first_row[stopping.portion] if reached is None else reached)
    return Chain(outline, [row for rows in portions for row in rows], leaves, reaches, stops)
