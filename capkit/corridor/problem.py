"""A line case as arrays of whole steps.

A timetable is a *shift* for each train and section: when the train would have left the first station, had it run
to that section with least dwells. So a train's shifts never fall, rise only by its extra dwell at a stop, and
are all equal to its ideal departure when it runs exactly to its ideal times.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from capkit.corridor.case import LineCase

Ints = NDArray[np.int32]


class LineProblem(NamedTuple):
    """Section `s` leads from station `s` to station `s + 1`."""

    gap: Ints  # [front, behind, section]: the least difference of their shifts
    slack: Ints  # [train, section]: the most extra dwell before the section
    leave: Ints  # [train, section]: departure, less the shift
    reach: Ints  # [train, section]: arrival at the far end, less the shift
    grade: Ints  # 0 is the highest
    ideal: Ints  # departure of a cross-line train
    cross: Ints  # the cross-line trains
    opens: int
    closes: int
    look_back: int  # a train that keeps its headway to this many trains in front keeps it to all
    headway: int  # a typical one, as the scale of the search's moves


class Plan(NamedTuple):
    """A timetable, which keeps every rule but perhaps the closing time."""

    order: Ints  # [position, section]
    shift: Ints  # [train, section]


def build_problem(case: LineCase) -> LineProblem:
    def steps(minutes: object) -> Ints:
        return np.rint(np.asarray(minutes) / case.step_min).astype(np.int32)

    stops = np.array([[station in train.stops for station in case.stations] for train in case.trains], dtype=np.int32)
    pure = steps([[section.run_min[train.train_class] for section in case.sections] for train in case.trains])
    run = pure + stops[:, :-1] * steps(case.start_extra_min) + stops[:, 1:] * steps(case.stop_extra_min)
    dwells = stops[:, :-1].copy()
    dwells[:, 0] = 0
    reach = np.cumsum(run + dwells * steps(case.min_dwell_min), axis=1, dtype=np.int32)
    leave = reach - run

    on_departure, on_arrival = (steps([[case.headways_min[a + b] for b in c] for a in c]) for c in ("PD", "PA"))
    gap = np.empty((len(stops), *run.shape), dtype=np.int32)
    for front in range(len(stops)):
        gap[front] = np.maximum(
            on_departure[stops[front, :-1], stops[:, :-1]] + leave[front] - leave,
            on_arrival[stops[front, 1:], stops[:, 1:]] + reach[front] - reach,
        )
    return LineProblem(
        gap=gap,
        slack=dwells * (steps(case.max_dwell_min) - steps(case.min_dwell_min)),
        leave=leave,
        reach=reach,
        grade=np.array([case.classes.index(train.train_class) for train in case.trains], dtype=np.int32),
        ideal=steps([train.ideal_departure_min or 0 for train in case.trains]),
        cross=np.flatnonzero([train.ideal_departure_min is not None for train in case.trains]).astype(np.int32),
        opens=int(steps(case.opens_min)),
        closes=int(steps(case.closes_min)),
        look_back=min(len(stops), max(_look_back(on_departure), _look_back(on_arrival))),
        headway=int(np.median([on_departure, on_arrival])),
    )


def _look_back(headways: Ints) -> int:
    if all(headways[a, c] <= headways[a, b] + headways[b, c] for a, b, c in product(range(2), repeat=3)):
        return 1
    return int(-(-headways.max() // headways.min()))


def occupancy(problem: LineProblem, plan: Plan) -> int:
    departures, arrivals = plan.shift + problem.leave, plan.shift + problem.reach
    first = np.append(departures[:, 0].min(), arrivals.min(axis=0))
    last = np.append(departures.max(axis=0), arrivals[:, -1].max())
    return int((last - first).max())


def deviation(problem: LineProblem, plan: Plan) -> int:
    return int(np.abs(plan.shift[problem.cross] - problem.ideal[problem.cross, None]).sum(dtype=np.int64))


def overrun(problem: LineProblem, plan: Plan) -> int:
    """How long after the line closes the last train arrives."""
    return max(0, int((plan.shift + problem.reach).max()) - problem.closes)
