"""A line case: one direction of a double-track line, and the trains that run its whole length. Times are minutes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

from capkit.core.errors import InputError, require_number
from capkit.core.wording import brief_clock

TIMETABLE_COLUMNS = ("train", "station", "arrival_min", "departure_min")
# The first letter is the train in front: A arrives to stop, D departs from a stop, P passes.
HEADWAYS = ("AA", "AP", "PA", "DD", "DP", "PD", "PP")
# Both a second and a thousandth of a minute are whole in this unit.
UNITS_A_MINUTE = 3000
MOST_LINE_TRAINS = 500
MOST_STATIONS = 100
MOST_MINUTES = 10_080


@dataclass(frozen=True)
class Section:
    origin: str
    destination: str
    km: float | None
    run_min: Mapping[str, float]  # pure running time, by class


@dataclass(frozen=True)
class LineTrain:
    name: str
    train_class: str
    stops: tuple[str, ...]
    ideal_departure_min: float | None = None  # given for a cross-line train alone


@dataclass(frozen=True, repr=False)
class LineCase:
    name: str
    opens_min: float
    closes_min: float
    classes: tuple[str, ...]  # highest grade first
    start_extra_min: float
    stop_extra_min: float
    min_dwell_min: float
    max_dwell_min: float
    headways_min: Mapping[str, float]
    sections: tuple[Section, ...]
    trains: tuple[LineTrain, ...]

    def __repr__(self) -> str:
        return (
            f"{self.name}: a line of {len(self.stations)} stations with {len(self.trains)} trains, "
            f"{len(self.cross_line_trains)} of them cross-line, open from {clock(self.opens_min)} "
            f"to {clock(self.closes_min)}."
        )

    @cached_property
    def stations(self) -> tuple[str, ...]:
        return (self.sections[0].origin, *(section.destination for section in self.sections))

    @property
    def cross_line_trains(self) -> tuple[LineTrain, ...]:
        return tuple(train for train in self.trains if train.ideal_departure_min is not None)

    @property
    def window_min(self) -> float:
        return self.closes_min - self.opens_min

    @cached_property
    def step_min(self) -> float:
        """The longest time that divides a minute and every time of the case. Timetables are made in such steps."""
        times = [
            *(1, self.opens_min, self.closes_min, self.start_extra_min, self.stop_extra_min),
            *(self.min_dwell_min, self.max_dwell_min, *self.headways_min.values()),
            *(minutes for section in self.sections for minutes in section.run_min.values()),
            *(train.ideal_departure_min or 0 for train in self.trains),
        ]
        return math.gcd(*(round(minutes * UNITS_A_MINUTE) for minutes in times)) / UNITS_A_MINUTE

    def running_min(self, train: LineTrain, section: Section) -> float:
        """The pure time, plus the extras where the train starts from a stop or comes to one."""
        start_min = self.start_extra_min if section.origin in train.stops else 0.0
        stop_min = self.stop_extra_min if section.destination in train.stops else 0.0
        return section.run_min[train.train_class] + start_min + stop_min

    def least_arrivals_min(self, train: LineTrain) -> list[float]:
        """Minutes from the train's departure to each station after the first, with least dwells."""
        arrivals, departure = [], 0.0
        for section in self.sections:
            arrivals.append(departure + self.running_min(train, section))
            departure = arrivals[-1] + (self.min_dwell_min if section.destination in train.stops else 0)
        return arrivals

    def with_top_class_share(self, share: float) -> LineCase:
        """The case with this `share` of its trains, from 0 to 1 and to the nearest train, in the highest class.

        As few trains as possible change class, spread evenly over the list, and they keep their stops and ideal
        departures. A train that leaves the highest class joins the second.
        """
        wanted = math.floor(require_number("top_class_share", share, 0, 1) * len(self.trains) + 0.5)
        self._require_two_classes("class mix")
        top, second = self.classes[:2]
        change = wanted - sum(train.train_class == top for train in self.trains)
        others = [train.name for train in self.trains if (train.train_class == top) == (change < 0)]
        changed = {others[(2 * k + 1) * len(others) // (2 * abs(change))] for k in range(abs(change))}
        new_class = top if change > 0 else second
        trains = (replace(train, train_class=new_class) if train.name in changed else train for train in self.trains)
        return replace(self, trains=tuple(trains))

    def speed_kmh(self, train_class: str) -> float:
        """The mean speed of a class over the whole line, from its pure running times."""
        if not all(section.km for section in self.sections):
            raise InputError("Speeds need the length of every section: fill in the column km of sections.csv.")
        length_km = sum(section.km or 0 for section in self.sections)
        return 60 * length_km / sum(section.run_min[train_class] for section in self.sections)

    def with_speed_difference(self, difference_kmh: float) -> LineCase:
        """The case with its lowest class `difference_kmh` slower, over the whole line, than its highest, which is kept.

        Classes between them are spaced evenly in speed. Times are rounded to the case's step.
        """
        self._require_two_classes("speed difference")
        top_kmh = self.speed_kmh(self.classes[0])
        difference_kmh = require_number("speed_difference_kmh", difference_kmh, 0, math.floor(0.95 * top_kmh))
        top_steps = [0, *accumulate(round(s.run_min[self.classes[0]] / self.step_min) for s in self.sections)]
        times = {}
        for grade, name in enumerate(self.classes):
            factor = top_kmh / (top_kmh - difference_kmh * grade / (len(self.classes) - 1))
            # Rounding the running totals keeps the error over the whole line within half a step.
            totals = [math.floor(steps * factor + 0.5) for steps in top_steps]
            times[name] = [(end - begin) * self.step_min for begin, end in pairwise(totals)]
        sections = (replace(s, run_min={name: times[name][k] for name in times}) for k, s in enumerate(self.sections))
        return replace(self, sections=tuple(sections))

    def _require_two_classes(self, what: str) -> None:
        if len(self.classes) < 2:
            raise InputError(f'The {what} cannot vary: "{self.name}" has only the class {self.classes[0]}.')


def clock(minutes: float) -> str:
    """Minutes after midnight as 07:05, or as 07:05:30 off the minute."""
    return brief_clock(60 * minutes)


def plain(number: float) -> float:
    """A whole number as an int, and any other without the noise of floating point."""
    rounded = round(float(number), 6)
    return int(rounded) if rounded.is_integer() else rounded
