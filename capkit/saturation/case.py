"""The rules of a saturation study, and the candidate trains that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from capkit.station.case import TrainType


class SetLimits(NamedTuple):
    """Train sets a day, to the depot and from it. None is no limit. With `balance` the two numbers are equal."""

    depot_capacity: int | None = None
    allocated_sets: int | None = None
    balance: bool = False


@dataclass(frozen=True)
class Rules:
    """The [saturation] table, with its defaults filled in. Hours include their start and not their end."""

    shares: Mapping[str, float]
    arrivals_s: tuple[int, int]
    departures_s: tuple[int, int] | None  # None where each turning train leaves as soon as it may
    closes_s: int | None  # no hold ends later
    interval_s: int | None  # None until it is taken from the station's headway
    min_connect_s: int
    turning: tuple[str, ...]
    coupled: tuple[str, ...]
    depot: tuple[str, ...]  # borders
    limits: SetLimits
    free_connections: bool
    connection_choices: int
    tolerance_s: int
    shift_steps: int | None  # equal ones; by default the tolerance is halved again and again
    period_s: int | None = None  # the plan repeats, and every count is of one period
    finest_shift_s: int = 30  # where halving ends
    # By type. A formation goes by the type of its first portion, and its times are those of its first arrival.
    every_s: Mapping[str, int] = field(default_factory=dict)
    at_s: Mapping[str, int] = field(default_factory=dict)
    portions: Mapping[str, int] = field(default_factory=dict)

    @property
    def span(self) -> str:
        """What the counts refer to, in words."""
        if self.period_s:
            return "an hour" if self.period_s == 3600 else f"every {self.period_s:,} s"
        hours = (self.arrivals_s[1] - self.arrivals_s[0]) / 3600
        return "a day" if hours >= 12 else f"in {hours:.3g} h"

    def shift_s(self, time_s: int, slot: Slot) -> int:
        """How much later than its slot an event is: with a period, the shorter way round."""
        if self.period_s is None:
            return time_s - slot.time_s
        return (time_s - slot.time_s + self.period_s // 2) % self.period_s - self.period_s // 2

    def trains(self, type_name: str) -> int:
        """A set that turns serves an arrival and a departure."""
        return 2 if type_name in self.turning else 1

    def worth(self, candidate: Candidate) -> int:
        """The trains that it stands for."""
        return self.portions.get(candidate.types[0], self.trains(candidate.types[0]))

    def sets(self, train_type: TrainType) -> tuple[int, int]:
        """The sets that one such train takes to the depot, and brings from it."""
        count = 2 if train_type.name in self.coupled else 1
        return count if train_type.destination in self.depot else 0, count if train_type.origin in self.depot else 0

    @property
    def flexible(self) -> bool:
        return self.free_connections or self.tolerance_s > 0

    @property
    def shifts_s(self) -> list[int]:
        if self.shift_steps:
            sizes = [self.tolerance_s * step // self.shift_steps for step in range(self.shift_steps + 1)]
        else:
            halvings = max(1, (self.tolerance_s // self.finest_shift_s).bit_length())
            sizes = [0, *(self.tolerance_s >> times for times in range(halvings))]
        return sorted({sign * size for size in sizes for sign in (-1, 1)})

    def with_less_freedom(self) -> list[Rules]:
        """Rules between fixed times and these. Each offers all that the one before does."""
        sizes = [size for size in self.shifts_s if size > 0]
        steps = [
            replace(self, free_connections=False, tolerance_s=size, shift_steps=self.shift_steps and count)
            for count, size in enumerate(sizes, 1)
            if count.bit_count() == 1 or not self.shift_steps or size == self.tolerance_s
        ]
        return [rules for rules in steps if rules != self and set(rules.shifts_s) <= set(self.shifts_s)]

    def shortest_stay_s(self, type_name: str, least_s: int, most_s: int) -> int:
        """A turning train stays strictly longer than the connecting time: to the next whole minute, if it may."""
        if type_name not in self.turning or least_s > self.min_connect_s:
            return least_s
        return max(self.min_connect_s + 1, min(most_s, (self.min_connect_s // 60 + 1) * 60))


class Slot(NamedTuple):
    """One arrival or departure of the saturated timetable. At most one train serves it."""

    name: str
    type: str
    time_s: int


class Candidate(NamedTuple):
    """A train of one of `types` that would serve these slots. With one slot, it stays as briefly as it may."""

    types: tuple[str, ...]
    arrival: Slot | None
    departure: Slot | None

    @property
    def slots(self) -> list[Slot]:
        return [slot for slot in (self.arrival, self.departure) if slot]

    @property
    def name(self) -> str:
        return "-".join(slot.name for slot in self.slots)
