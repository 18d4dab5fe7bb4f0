"""Wu and Zhang's estimate of capacity: fill the day at random, many times over."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import compress_within
from capkit.core.answer import Answer
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.core.wording import counted, some
from capkit.scheduling.problem import Solution, Train
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case, subject, time_of, trains_in
from capkit.station.checker import require_valid
from capkit.station.holds import last_release_s
from capkit.station.validation import validate_for_solving
from capkit.timetables.given import Timetable, mix_of, read_given, require_a_mix, standing_types, with_mix
from capkit.timetables.insertion.search import Insertion, Ints, insertion

_MOST_RUNS = 100_000
_COMPRESSION_WORK = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RandomInsertion(Answer):
    """`runs` has the `trains` that each run placed, and `timetable` the fullest day."""

    case: Case
    runs: pd.DataFrame
    timetable: pd.DataFrame
    compressed: Compression

    def sentences(self) -> list[str]:
        facts, planned = self.summary(), self.compressed
        lines = [
            f"{subject(self.case)}: placed at random, {facts['mean']:,.0f} trains {time_of(self.case)} "
            f"fit on average, and {facts['least']:,} to {facts['most']:,} over "
            f"{counted(len(self.runs), 'run')}."
        ]
        if planned.capacity and planned.capacity_bound:
            lines.append(
                f"Compressed, the same mix gives a capacity of {trains_in(self.case, planned.capacity)}, with a bound "
                f"of {planned.capacity_bound:,}. The best run reaches {facts['most'] / planned.capacity:.0%} of that."
            )
        lines += ["It was interrupted: these are the runs so far."] * planned.budget.interrupted
        return lines + [f"Runs were stopped at the limit of {MOST_TRAINS:,} trains."] * (facts["most"] == MOST_TRAINS)

    def summary(self) -> dict[str, Any]:
        trains = self.runs["trains"]
        spread = {"least": int(trains.min()), "mean": float(trains.mean()), "most": int(trains.max())}
        planned = {"capacity": self.compressed.capacity, "capacity_bound": self.compressed.capacity_bound}
        run = {"case": self.case.name, "scheme": self.case.scheme, "runs": len(trains)}
        return super().summary() | run | spread | planned

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"runs": self.runs, "timetable": self.timetable}


def insert_randomly(
    case: Case | str | Path,
    timetable: Timetable | None = None,
    *,
    runs: int = 200,
    scheme: str | None = None,
    release: str | None = None,
    buffer_s: int = 0,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> RandomInsertion:
    """Put trains of the mix at random free places in the operating time, until one finds none, and count them.

    With a `period_s` they fill that period, and it repeats.
    The mix is the timetable's, or with none the case's. `time_limit` is for the compression that stands beside it.
    Ctrl-C returns the runs so far.
    """
    runs = require_whole("runs", runs, 1, _MOST_RUNS)
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    budget = Budget(time_limit, seed, effort, workers)
    if timetable is None:
        station = load_station(case).with_scheme(scheme).with_release(release)
        validate_for_solving(station)
        mix = with_mix(station, {traffic.type: traffic.count for traffic in station.traffic})
    else:
        station, rows = read_given(case, timetable, scheme, release)
        require_a_mix(station, rows, "insert_randomly")
        mix = with_mix(station, mix_of(rows))
    if standing := standing_types(mix, (traffic.type for traffic in mix.traffic)):
        raise InputError(f"Trains of type {some(standing)} start or end on a track, so their mix cannot fill a day.")
    mapped = station_problem(mix, buffer_s=buffer_s)
    day = insertion(mapped.problem, int(mix.available_s), repeats=mix.period_s is not None)
    kinds = np.array([train.kind for train in mapped.problem.trains])
    rounds = np.tile(kinds, (-(-MOST_TRAINS // len(kinds)), 1))
    portions = np.array([len(mapped.portion_types(kind)) for kind in range(len(mapped.types))])
    random = np.random.default_rng(budget.seed)
    counts: list[int] = []
    best = np.zeros((0, 2), np.int64)
    with Progress("Placing trains at random", progress) as bar:
        # There is no answer before the first run.
        while len(counts) < runs and not budget.interrupted:
            with budget.catching_interrupt() if counts else nullcontext():
                placed = day.fill(random.permuted(rounds, axis=1).ravel()[:MOST_TRAINS], random.random(MOST_TRAINS))
                count = int(portions[np.searchsorted(day.first, placed[:, 0], side="right") - 1].sum())
                best = placed if count > max(counts, default=0) else best
                counts.append(count)
                bar.update(len(counts) / runs)
    fullest = _timetable(mapped, day, best)
    require_valid(mix, fullest, period_s=mix.period_s, buffer_s=buffer_s)
    if mix.period_s is None and last_release_s(mix, fullest) > mix.operating_s:
        raise RejectedTimetable("A randomly filled day runs past the operating time.")
    budget.restart()
    compressed = compress_within(mix, budget.share(1, _COMPRESSION_WORK), buffer_s=buffer_s, progress=progress)
    return RandomInsertion(case=mix, runs=pd.DataFrame({"trains": counts}), timetable=fullest, compressed=compressed)


def _timetable(mapped: StationProblem, day: Insertion, placed: Ints) -> pd.DataFrame:
    kinds = np.searchsorted(day.first, placed[:, 0], side="right") - 1
    times = np.zeros((len(placed), max(map(len, day.events))), np.int64)
    for train, (way, arrival_s) in enumerate(placed):
        times[train, : len(day.events[way])] = arrival_s + np.array(day.events[way])
    problem = replace(mapped.problem, trains=tuple(map(Train, kinds.tolist())))
    filled = replace(mapped, problem=problem, names=("",) * len(placed))
    return filled.timetable(Solution(placed[:, 0] - day.first[kinds], times, 0))
