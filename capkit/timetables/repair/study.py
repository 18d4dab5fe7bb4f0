"""Make a planner's timetable work, with the least change."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, did_you_mean, require_periods, require_whole
from capkit.core.limits import MOST_PERIODS, MOST_PERIODS_TRIED, MOST_SECONDS
from capkit.core.wording import coming_round, some
from capkit.station.case import Case
from capkit.station.checker import Violation, require_valid, violations
from capkit.station.formations.coupling_checker import length_of
from capkit.station.formations.given import with_suffix
from capkit.station.formations.links import gatherings
from capkit.station.holds import Trains, rows_by_train
from capkit.station.rules.closures import cells_named, with_cells_closed
from capkit.station.service_checker import broken_repeats
from capkit.timetables.bookings import Layout, left_out_table, read_booked, with_portions
from capkit.timetables.given import SERVICE_RULES, Timetable, with_mix
from capkit.timetables.repair.answer import Repair
from capkit.timetables.repair.building import build
from capkit.timetables.repair.changes import Causes, Change, as_table, dropping
from capkit.timetables.repair.faults import Fault, as_booked
from capkit.timetables.repair.offers import Rules, checked_steps
from capkit.timetables.repair.packed import NONE, events_of, running, seconds
from capkit.timetables.repair.solve import compile_kernels, solve

_FOR_MORE_PERIODS = 0.05  # of a repair's work
_TIME_FOR_CAUSES, _WORK_FOR_CAUSES = 0.05, 0.25  # the work is that share of what `assess` spends on routes


def repair(
    case: Case | str | Path,
    timetable: Timetable,
    *,
    max_shift_s: int = 180,
    step_s: int = 30,
    buffer_s: int = 0,
    period_s: int | None = None,
    periods: int = 1,
    closed: Iterable[str] = (),
    fixed: Iterable[str] = (),
    track_change_s: int = 0,
    scheme: str | None = None,
    release: str | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Repair:
    """Choose tracks, routes and times: drop the fewest trains, then move least, then change the fewest tracks.

    Trains keep clear of the case's closures. Where types have priorities, the least important are dropped first.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        timetable: A table, or its file. Its routes and tracks may be empty.
        max_shift_s: How far each arrival and departure may move either way, within its dwell limits.
        step_s: The step of those moves.
        buffer_s: The least time between two trains' holds of a cell.
        period_s: The timetable repeats with this period. By default the case's.
        periods: How many periods the tracks and routes may take to come round. The answer has the trains of that many.
        closed: Tracks, cells, switches or links that no train may use all day, besides the case's closures.
        fixed: Trains, by name or by type, that keep their times and tracks.
        track_change_s: A change of track counts as so many seconds of moving.
        scheme: By default the first that has all the timetable's routes.
        release: "sectional" or "route". By default the case's.
        time_limit: Seconds to solve for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of the search.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    max_shift_s, step_s = checked_steps(max_shift_s, step_s, "step_s")
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    track_change_s = require_whole("track_change_s", track_change_s, most=MOST_SECONDS)
    booked = read_booked(case, timetable, scheme, release)
    period_s = booked.period_s(period_s if periods == 1 else period_s or booked.case.period_s)
    periods = require_periods(periods, period_s)
    round_s = period_s and period_s * periods
    booked = booked._replace(rows=_in_every_period(booked.rows, period_s or 0, periods))
    closed = tuple(dict.fromkeys(cell for name in _names("closed", closed) for cell in cells_named(booked.case, name)))
    station = with_cells_closed(booked.case, closed)
    layout, trains = Layout(station), rows_by_train(booked.rows)
    pinned = _fixed_trains(booked.rows, _names("fixed", fixed), [fault.train for fault in booked.left_out])
    kept = {name for name in pinned if not layout.why_not(trains[name])} - _too_long_together(station, trains)

    causes = {
        name: found[1] for name, rows in trains.items() if not layout.ways(rows) and (found := layout.why_not(rows))
    }
    causes = with_portions(trains, causes)
    rows = booked.rows[~booked.rows["train"].isin(causes)]
    rules = Rules(max_shift_s, step_s, buffer_s, round_s, track_change_s, kept, pinned, periods=periods)
    least_dropped, value, bound, repaired, all_tied = len(causes), 0, 0, rows, True
    changes: list[Change] = []
    if len(rows):
        repairing = build(station, rows, rules)
        compile_kernels(repairing.day)
        budget.restart()
        with Progress("Repairing", progress) as bar:
            plan, fewest, bound = solve(repairing.day, round_s, budget.share(1 - _TIME_FOR_CAUSES), bar)
        for twins in repairing.twins:
            if 0 < running(repairing.day, plan)[list(twins)].sum() < periods:
                plan.way[events_of(repairing.day, np.array(twins))] = NONE
                bound = 0  # it held for as many trains as ran before
        least_dropped += math.ceil(fewest / periods) * periods
    usual = as_booked(booked, closed, rules, budget.share(0.3, _WORK_FOR_CAUSES))
    if len(rows):
        traced = Causes(repairing, plan, usual)
        changes, value = traced.changes(), int(seconds(repairing.day, traced.plan).sum())
        repaired, all_tied = repairing.timetable(traced.plan), repairing.all_tied
    for name, cause in causes.items():
        by_works = (fault for fault in usual.faults.get(name, ()) if fault.by_works)
        changes.append(dropping(trains[name], "", next(by_works, Fault(cause, cause))))

    gate = {"period_s": period_s, "buffer_s": buffer_s, "from_zero": False}
    gate["periods"] = periods
    require_valid(with_mix(station, {}), repaired, **gate)
    broken = [found for found in violations(station, repaired, **gate) if found.rule in SERVICE_RULES]  # type: ignore[arg-type]
    if broken and all_tied and len(repaired) == len(booked.rows):
        raise RejectedTimetable(f"The checker rejected a timetable that capkit made: {broken[0].message}")
    answer = Repair(
        value=value,
        bound=bound,
        timetable=repaired,
        budget=budget,
        elapsed_s=budget.elapsed_s(),
        case=station,
        booked=booked.rows,
        changes=as_table(changes),
        left_out=left_out_table(booked.left_out),
        violations=pd.DataFrame(broken, columns=Violation._fields),
        least_dropped=least_dropped,
        max_shift_s=max_shift_s,
        step_s=step_s,
        buffer_s=buffer_s,
        period_s=period_s,
        periods=periods,
        track_change_s=track_change_s,
        closed=closed,
        notes=tuple(_notes(pinned, changes)),
    )
    if value != answer.moved_s + track_change_s * answer.track_changes:
        raise RejectedTimetable(f"The changes do not add up to the value of {value} s.")
    if period_s and periods == 1 and answer.dropped and len(rows) == len(booked.rows) and not budget.expired():
        answer = replace(answer, notes=(*answer.notes, *_with_more_periods(station, rows, rules, answer, budget)))
    return answer


def _in_every_period(rows: pd.DataFrame, period_s: int, periods: int) -> pd.DataFrame:
    """One period's trains, with their runs in the next ones: "1A" is followed by "1A+1". Those may be there already."""
    if periods == 1 or not any(broken_repeats(rows_by_train(rows), period_s, periods)):
        return rows
    later = (
        with_suffix(rows, f"+{lap}").assign(
            arrival_s=rows["arrival_s"] + lap * period_s, departure_s=rows["departure_s"] + lap * period_s
        )
        for lap in range(1, periods)
    )
    return pd.concat([rows, *later], ignore_index=True)


def _with_more_periods(station: Case, rows: pd.DataFrame, rules: Rules, answer: Repair, budget: Budget) -> list[str]:
    """A short search shows whether all trains would run if their tracks came round in a few periods."""
    period_s = answer.period_s or 0
    for periods in range(2, MOST_PERIODS_TRIED + 1):
        freer = replace(rules, period_s=period_s * periods, periods=periods)
        repairing = build(station, _in_every_period(rows, period_s, periods), freer)
        with Progress("Trying more periods", False) as bar:
            plan = solve(repairing.day, freer.period_s, budget.share(0.3, _FOR_MORE_PERIODS), bar, tidy=False).plan
        if running(repairing.day, plan).all():
            gate = {"period_s": period_s, "periods": periods, "buffer_s": rules.buffer_s}
            require_valid(with_mix(station, {}), repairing.timetable(plan), **gate)
            return [f"If {coming_round(periods)}, no train need be dropped. Ask for periods={periods}."]
    return []


def _names(option: str, names: Iterable[str]) -> list[str]:
    if isinstance(names, str | int):
        return [str(names)]
    if not isinstance(names, Iterable):
        raise InputError(f"{option} is {names!r}, but must be a list of names.")
    return [str(name) for name in names]


def _fixed_trains(rows: pd.DataFrame, names: list[str], left_out: list[str]) -> set[str]:
    """A turn-back "1A/2B" answers to either half."""
    known: dict[str, set[str]] = {name: set() for name in left_out}
    for train, kind in zip(rows["train"], rows["type"], strict=True):
        for name in (train, kind, *train.split("/"), train.rpartition("+")[0] or train):
            known.setdefault(name, set()).add(train)
    for name in (name for name in names if name not in known):
        raise InputError(
            f'fixed names "{name}", which is no train or type of the timetable.{did_you_mean(name, known)}'
        )
    return {
        train
        for name in names
        for train in (known[name] & {name, *(f"{name}+{n}" for n in range(MOST_PERIODS))} or known[name])
    }


def _too_long_together(case: Case, trains: Trains) -> set[str]:
    """The portions that do not fit on the track where they are booked to meet."""
    found = set()
    for rows in gatherings(trains):
        track = case.cell_by_name.get(rows[0].track)
        if track and track.length_m is not None and (length_of(case, rows) or 0) > track.length_m:
            found |= {row.train for row in rows}
    return found


def _notes(fixed: set[str], changes: list[Change]) -> Iterable[str]:
    if forced := dict.fromkeys(change.train for change in changes if change.train in fixed):
        yield f"These trains were to stay as booked, but cannot: {some(forced)}."
