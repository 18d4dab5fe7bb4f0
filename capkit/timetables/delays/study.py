"""Run a timetable on many days, with random delays."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.findings import shared
from capkit.capacity.works import without_works
from capkit.core.budget import Budget
from capkit.core.errors import InputError, require_number, require_whole
from capkit.core.files.tables import TableInput
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import counted, some
from capkit.scheduling.service_rules import has_service_rules
from capkit.station.case import Case, Closure
from capkit.station.check import period_of
from capkit.station.checker import violations
from capkit.station.rules.closures import closed_spans
from capkit.station.wording.clashes import clashing_pairs
from capkit.timetables.delays.answer import BUFFER_COLUMNS, MEASURES, DelayStudy
from capkit.timetables.delays.simulation import MOST_TRAINS_A_DAY, simulate, through_the_day
from capkit.timetables.delays.trial import Trial, numbers_by, trial_of
from capkit.timetables.given import (
    MIX_WORK,
    Timetable,
    densest,
    mix_of,
    read_given,
    require_a_mix,
    standing_trains,
    with_mix,
)
from capkit.timetables.repair.completing import completed

_MOST_BUFFERS = 20
_WORK_A_BUFFER = 0.25
_PERIODS = 4, 48  # the least and most for which a pattern runs, so that delays carry over from one to the next
_HALVINGS = 4  # of the range of buffers in which punctuality reaches the target


def simulate_delays(
    case: Case | str | Path,
    timetable: Timetable,
    *,
    days: int = 1000,
    entry_delay_s: float | Mapping[str, float] = 120,
    dwell_delay_s: float | Mapping[str, float] = 30,
    delayed_share: float = 0.3,
    incidents: Mapping[str, float] | None = None,
    measured_delays: TableInput | None = None,
    dispatch: bool = False,
    priorities: Mapping[str, float] | None = None,
    on_time_s: float = 180,
    buffers_s: Iterable[int] = (),
    target: float = 0.9,
    period_s: int | None = None,
    scheme: str | None = None,
    release: str | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> DelayStudy:
    """Run the timetable on many days, and pass each delay on through the holds.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file. Routes and tracks may be empty.
        days: How many days to simulate.
        entry_delay_s: The mean delay of a train that enters late: one number, or one for each type.
        dwell_delay_s: The mean time by which a stop overruns its least dwell, likewise.
        delayed_share: The share of trains that enter late, and of stops that overrun. Delays are exponential.
        incidents: By train, seconds by which it is later every day. In a pattern, that is its first run.
        measured_delays: A table of delays to draw from, in place of those laws.
        dispatch: Whether a dispatcher changes order, routes and tracks.
        priorities: By type, what a second of waiting weighs with the dispatcher. By default 1.
        on_time_s: A train that leaves at most this late is on time.
        buffers_s: For each, the same mix is compressed anew with that buffer, and simulated too.
        target: The punctuality that the practical capacity must reach.
        period_s: The timetable repeats with this period, through the operating time. By default the case's.
        scheme: By default the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        time_limit: Seconds to work for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    station, rows = read_given(case, timetable, scheme, release)
    if incidents is not None and not isinstance(incidents, Mapping):
        raise InputError(f"incidents is {incidents!r}, but must be a dictionary of seconds by train.")
    laws = entry_delay_s, dwell_delay_s, delayed_share, measured_delays
    trial = trial_of(station, days, *laws, dispatch, priorities, on_time_s, budget.seed)
    trial = replace(trial, incidents=numbers_by("incidents", incidents or {}, rows["train"]))
    target = require_number("target", target, most=1)
    if not isinstance(buffers_s, Iterable) or isinstance(buffers_s, str):
        raise InputError(f"buffers_s is {buffers_s!r}, but must be a list of seconds.")
    buffers = sorted({require_whole("each of buffers_s", value, most=MOST_SECONDS) for value in buffers_s})
    if len(buffers) > _MOST_BUFFERS:
        raise InputError(f"buffers_s has {len(buffers)} values; the limit is {_MOST_BUFFERS}.")

    if buffers:
        require_a_mix(station, rows, "simulate_delays with buffers_s")
    if period_s is not None:
        station = station.with_period(period_s)
    repeats_s = int(period_of(station, rows, period_s) or 0) or None
    notes: tuple[str, ...] = ()
    if repeats_s and (standing := standing_trains(station, rows)):
        notes += (f"Trains of type {some(standing)} start or end on a track, so the timetable runs once.",)
        repeats_s = None
    rows, assigned = completed(station, rows, 0, budget, 0.5 if buffers else 1, repeats_s)
    mix, notes = with_mix(station, mix_of(rows)), notes + assigned
    faults = violations(mix, rows, period_s=repeats_s, from_zero=False)
    if conflicts := len(clashing_pairs(faults)):
        notes += (f"The timetable has {counted(conflicts, 'conflict')}, so trains are late even on a calm day.",)
    if in_works := {fault.train for fault in faults if fault.rule == "closure"}:
        notes += (f"As booked, the works stop {counted(len(in_works), 'train')}. Repair the timetable first.",)
    if station.closures:
        notes += (
            "A train that cannot be clear before the works begin waits until they end, unless it is sent round them.",
        )
    periods = _periods(station, rows, repeats_s or 1)
    if repeats_s:
        notes += (f"The timetable repeats {periods} times a day, and delays carry over from one period to the next.",)
    if station.relations:
        notes += ("No train waits for a late one to keep a relation.",)
    study = _simulated(station, rows, repeats_s, periods, trial, budget.share(0.5 if buffers else 1), progress)
    if not buffers:
        return replace(study, target=target, notes=notes + study.notes)

    curve = _by_buffer(without_works(mix), buffers, replace(trial, incidents={}), target, budget, progress)
    is_asked = curve["buffer_s"].isin(buffers)
    if is_asked.sum() < len(buffers):
        notes += ("Buffers at which no timetable was found are left out.",)
    if has_service_rules(station) or station.windows or station.closures:
        notes += ("Intervals, clock minutes, relations, windows and closures are set aside to plan the mix anew.",)
    if budget.timed:
        notes += ("The clock limited the search at each buffer, so another run may differ.",)
    arrivals_s = rows.drop_duplicates("train")["arrival_s"]
    span_s = repeats_s or max(station.available_s, arrivals_s.max() - arrivals_s.min())
    return replace(
        study,
        buffers=curve[is_asked].reset_index(drop=True),
        between=curve[~is_asked].reset_index(drop=True),
        own_capacity=0 if conflicts else int(mix.trains * station.available_s // span_s),
        target=target,
        notes=notes + study.notes,
    )


def _periods(case: Case, rows: pd.DataFrame, period_s: int) -> int:
    wanted = min(max(_PERIODS[0], round(case.operating_s / period_s)), _PERIODS[1])
    return max(1, min(wanted, MOST_TRAINS_A_DAY // rows["train"].nunique()))


def _simulated(
    case: Case,
    rows: pd.DataFrame,
    period_s: int | None,
    periods: int,
    trial: Trial,
    budget: Budget,
    progress: bool | None,
) -> DelayStudy:
    """With a period, each train's figures are the means over its runs."""
    if not period_s:
        return simulate(case, rows, trial, budget, progress)
    day = through_the_day(case, rows, period_s, periods)
    later_s = int(day["arrival_s"].min() - rows["arrival_s"].min())
    works = (Closure(s.name, (s.cell,), s.from_s + later_s, s.until_s + later_s) for s in closed_spans(case))
    case = replace(case, closures=tuple(works))

    def folded(study: DelayStudy) -> DelayStudy:
        runs = study.trains.assign(train=study.trains["train"].str.rpartition("/")[0])
        runs["arrival_s"] -= later_s
        means = {"arrival_s": "min"} | dict.fromkeys(MEASURES, "mean")
        trains = runs.groupby(["train", "type"], sort=False, as_index=False).agg(means)
        return replace(study, timetable=rows, trains=trains, order_kept=study.order_kept and folded(study.order_kept))

    incidents = {f"{train}/1": late_s for train, late_s in trial.incidents.items()}
    return folded(simulate(case, day, replace(trial, incidents=incidents), budget, progress))


def _by_buffer(
    mix: Case, buffers: list[int], trial: Trial, target: float, budget: Budget, progress: bool | None
) -> pd.DataFrame:
    """From the largest buffer down, and then between the least that reaches the target and the next below it.

    A search starts from the timetable of the next larger buffer, so that less buffer does not mean fewer trains.
    """
    dense: dict[int, Compression] = {}
    rows: dict[int, tuple[Any, ...]] = {}
    punctual: list[int] = []
    waiting, tried = list(buffers), list[int]()
    while waiting and not budget.interrupted:
        tried.append(buffer_s := waiting.pop())
        share = 1 / (len(buffers) + _HALVINGS + 1 - len(tried))
        looser = dense.get(min((other for other in dense if other > buffer_s), default=-1))
        # With no buffer it is the very search that stands beside other studies, and so has their figure.
        part = budget.share(0.8 * share, _WORK_A_BUFFER if buffer_s else MIX_WORK)
        found = densest(mix, part, buffer_s, progress, start=looser if buffer_s else None)
        found = shared([found, looser])[0] if looser else found
        if found.timetable is not None and found.capacity is not None:
            periods = _periods(mix, found.timetable, mix.period_s or 1)
            study = _simulated(mix, found.timetable, found.period_s, periods, trial, budget.share(share), progress)
            dense[buffer_s] = found
            rows[buffer_s] = buffer_s, found.capacity, found.capacity_bound, *(getattr(study, m) for m in MEASURES)
            if study.punctuality >= target:
                punctual.append(buffer_s)
        if not waiting and punctual and len(tried) < len(buffers) + _HALVINGS:
            enough_s = min(punctual)
            short_s = max((other for other in tried if other < enough_s), default=enough_s)
            if enough_s - short_s > 1:
                waiting.append((short_s + enough_s) // 2)
    return pd.DataFrame(sorted(rows.values()), columns=BUFFER_COLUMNS)
