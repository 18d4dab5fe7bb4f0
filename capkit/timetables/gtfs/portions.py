"""A train that splits or joins, as the portions that come and go, and the units that stand between them."""

from itertools import batched, groupby
from typing import NamedTuple

from capkit.timetables.gtfs.trains import Movement, Train


class Portion(NamedTuple):
    """`whole` is this portion with one from the other side, so it has a way in and a way out.

    The train's couplings count from 0. A portion is `formed_in` one, `feeds` one, or as a unit does both.
    It stands from `from_s` to `to_s`, waiting for the last of the others to come or after the first has gone.
    """

    name: str
    whole: Train
    formed_in: int | None
    feeds: int | None
    from_s: int
    to_s: int
    share: float  # of the train's length

    @property
    def line(self) -> str:
        return (self.whole.first if self.formed_in is None else self.whole.last).about.line


def portions_of(train: Train) -> list[Portion]:
    movements = sorted(train.arrivals + train.departures, key=lambda movement: (movement.time_s, not movement.arrives))
    waves = [list(wave) for _, wave in groupby(movements, lambda movement: movement.arrives)]
    portions = []
    for number, (coming, going) in enumerate(batched(waves, 2, strict=True)):
        if number:
            times_s = waves[2 * number - 1][-1].time_s, coming[0].time_s
            name = f"{_name(coming[0])} picks up"
            portions.append(Portion(name, train, number - 1, number, *times_s, 1 / len(movements)))
        for movement in coming:
            whole, times_s = Train((movement,), train.departures[-1:]), (movement.time_s, coming[-1].time_s)
            portions.append(Portion(f"{_name(movement)} in", whole, None, number, *times_s, 1 / len(train.arrivals)))
        for movement in going:
            whole, times_s = Train(train.arrivals[:1], (movement,)), (going[0].time_s, movement.time_s)
            portions.append(Portion(f"{_name(movement)} out", whole, number, None, *times_s, 1 / len(train.departures)))
    return portions


def wholes(trains: list[Train]) -> list[Train]:
    """Trains with one arrival and one departure each, which between them make every movement."""
    return [
        whole
        for train in trains
        for whole in (
            *(Train((movement,), train.departures[-1:]) for movement in train.arrivals[1:]),
            *(Train(train.arrivals[:1], (movement,)) for movement in train.departures[:-1]),
            train,
        )
    ]


def _name(movement: Movement) -> str:
    return "+".join(sorted(call.name for call in movement.calls))
