"""Wu and Zhang's estimate of capacity: fill the day at random, many times over."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import compress_within
from capkit.capacity.plan.study import plan_within
from capkit.capacity.works import no_works, without_works
from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS, MOST_TRAINS
from capkit.core.wording import counted, some
from capkit.scheduling.few_paths import few_paths, narrowing
from capkit.scheduling.problem import Solution, Train
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case
from capkit.station.checker import require_valid
from capkit.station.formations.links import connected
from capkit.station.holds import last_release_s
from capkit.station.validation import validate_for_solving
from capkit.station.variations import groups, with_untimed_copies
from capkit.station.wording.case import subject, time_of
from capkit.timetables.given import (
    MIX_WORK,
    Timetable,
    densest,
    mix_of,
    read_given,
    require_a_mix,
    standing_types,
    with_mix,
)
from capkit.timetables.insertion.search import Insertion, Ints, insertion
from capkit.timetables.taken import taken_by

_MOST_RUNS = 100_000
_FIXED_WORK = 0.1  # any timetable of the trains with fixed times will do


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RandomInsertion(Answer):
    """`runs` has the `trains` that each run placed, and `timetable` the fullest day."""

    case: Case
    runs: pd.DataFrame
    timetable: pd.DataFrame
    compressed: Compression
    notes: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()

    def brief(self) -> Brief:
        facts, planned, span = self.summary(), self.compressed, time_of(self.case)
        spread = f"{facts['least']:,} to {facts['most']:,} over {counted(len(self.runs), 'run')}"
        figures = [Figure(f"Trains {span}, placed at random", f"{facts['mean']:,.0f}", "simulated", spread)]
        if planned.capacity:
            figures.append(bracketed(f"Trains {span}, compressed", planned.capacity, planned.capacity_bound))
        return Brief(
            f"{subject(self.case)}: placed at random, {facts['mean']:,.0f} trains {span} fit on average.",
            figures,
            caveats=[
                "It was interrupted: these are the runs so far." if planned.budget.interrupted else "",
                f"Runs were stopped at the limit of {MOST_TRAINS:,} trains." if facts["most"] >= MOST_TRAINS else "",
                *self.notes,
            ],
            assumed=self.assumed,
        )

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

    With the case's `period_s` they fill that period, and it repeats. Trains with intervals, minutes, relations or
    windows are planned first, once for all runs. Ctrl-C returns the runs so far.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table or a file, whose trains give the mix. By default the mix is the case's.
        runs: How often the time is filled.
        scheme: By default the first, or the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        buffer_s: The least time between two trains' holds of a cell.
        time_limit: Seconds for the compression that stands beside the runs. With none, its work is fixed.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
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
    assumed, station, mix = no_works(station), without_works(station), without_works(mix)
    if standing := standing_types(mix, (traffic.type for traffic in mix.traffic)):
        raise InputError(f"Trains of type {some(standing)} start or end on a track, so their mix cannot fill a day.")
    ruled, fixed, copies, notes = _fixed_trains(station, mix, buffer_s, budget.share(0.3, _FIXED_WORK))
    further = with_mix(ruled, {copies.get(traffic.type, traffic.type): traffic.count for traffic in mix.traffic})
    mapped = station_problem(further, buffer_s=buffer_s)
    notes += tuple(narrowing(mapped.types, mapped.problem.kinds))
    mapped = replace(mapped, problem=replace(mapped.problem, kinds=tuple(map(few_paths, mapped.problem.kinds))))
    taken = None if fixed is None else taken_by(ruled, fixed, mapped, buffer_s, mix.period_s)
    day = insertion(mapped.problem, int(mix.available_s), mix.period_s is not None, taken)
    kinds = np.array([train.kind for train in mapped.problem.trains])
    is_further = np.isin(mapped.types, list(copies.values()))  # in the first round, the fixed trains stand for these
    names = () if fixed is None else tuple(fixed["train"].unique())
    rounds = np.tile(kinds, (-(-MOST_TRAINS // len(kinds)), 1))
    portions = np.array([len(mapped.portion_types(kind)) for kind in range(len(mapped.types))])
    random = np.random.default_rng(budget.seed)
    counts: list[int] = []
    best = np.zeros((0, 2), np.int64)
    with Progress("Placing trains at random", progress) as bar:
        # There is no answer before the first run.
        while len(counts) < runs and not budget.interrupted:
            with budget.catching_interrupt() if counts else nullcontext():
                order = random.permuted(rounds, axis=1)
                order = np.append(order[0, ~is_further[order[0]]], order[1:])[:MOST_TRAINS]
                placed = day.fill(order, random.random(MOST_TRAINS))
                count = len(names) + int(portions[np.searchsorted(day.first, placed[:, 0], side="right") - 1].sum())
                best = placed if count > max(counts, default=0) else best
                counts.append(count)
                bar.update(len(counts) / runs)
    fullest = _timetable(mapped, day, best, names)
    if fixed is not None:
        fullest = pd.concat([fixed, fullest], ignore_index=True).fillna({"turns_into": ""}) if len(best) else fixed
    require_valid(ruled, fullest, period_s=mix.period_s, buffer_s=buffer_s)
    if mix.period_s is None and last_release_s(ruled, fullest) > mix.operating_s:
        raise RejectedTimetable("A randomly filled day runs past the operating time.")
    budget.restart()
    compressed = densest(mix, budget.share(1, MIX_WORK), buffer_s, progress)
    table = pd.DataFrame({"trains": counts})
    return RandomInsertion(
        case=ruled, runs=table, timetable=fullest, compressed=compressed, notes=notes, assumed=assumed
    )


def _fixed_trains(
    station: Case, mix: Case, buffer_s: int, budget: Budget
) -> tuple[Case, pd.DataFrame | None, dict[str, str], tuple[str, ...]]:
    """The case whose rules the runs keep, a timetable of the trains that have any, their types' copies, and a note."""
    counts = {traffic.type: traffic.count for traffic in mix.traffic}
    windows = tuple(window for window in station.windows if window.type in counts)
    timed = replace(station.with_traffic(counts), windows=windows)
    together = connected((group[0], name) for group, count in groups(mix).items() if count for name in group)
    ruled, copies = with_untimed_copies(timed, map(tuple, together))
    if not copies and not windows:
        return mix, None, {}, ()
    few = timed.with_traffic({**Counter(window.type for window in windows), **{name: counts[name] for name in copies}})
    rules, cause = "intervals, clock minutes, relations and windows", "no timetable was found that keeps them"
    try:
        if few.period_s:
            planned = plan_within(few, budget, periods=1, prove=False, explain=False)
            fixed = planned.timetable if (planned.value or 0) >= buffer_s else None
        else:
            fixed = compress_within(few, budget, buffer_s=buffer_s).timetable
    except InputError as error:
        fixed, cause = None, f"they do not suit this mix ({error.problems[0].rstrip('.')})"
    if fixed is None or (not few.period_s and last_release_s(few, fixed) > few.operating_s):
        return mix, None, {}, (f"The {rules} are set aside, since {cause}.",)
    note = (
        f"Every run starts from one timetable of the {counted(few.trains, 'train')} with fixed times, which keeps the "
        f"{rules}. Further trains cannot have those times, so they have none, and nor has the compression."
    )
    return ruled, fixed, copies, (note,)


def _timetable(mapped: StationProblem, day: Insertion, placed: Ints, taken_names: tuple[str, ...]) -> pd.DataFrame:
    kinds = np.searchsorted(day.first, placed[:, 0], side="right") - 1
    times = np.zeros((len(placed), max(map(len, day.events))), np.int64)
    for train, (way, arrival_s) in enumerate(placed):
        times[train, : len(day.events[way])] = arrival_s + np.array(day.events[way])
    problem = replace(mapped.problem, trains=tuple(map(Train, kinds.tolist())))
    filled = replace(mapped, problem=problem, names=("",) * len(placed) + taken_names)
    return filled.timetable(Solution(placed[:, 0] - day.first[kinds], times, 0))
