"""Make a planner's timetable work, with the least change."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, RejectedTimetable, did_you_mean, require_whole
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import some
from capkit.station.case import Case
from capkit.station.checker import Violation, require_valid, violations
from capkit.station.formations.coupling_checker import length_of
from capkit.station.formations.links import gatherings
from capkit.station.holds import Trains, rows_by_train
from capkit.station.timetable.names import track_named
from capkit.timetables.bookings import Layout, left_out_table, read_booked, with_portions
from capkit.timetables.given import SERVICE_RULES, Timetable, with_mix
from capkit.timetables.repair.answer import Repair
from capkit.timetables.repair.building import build
from capkit.timetables.repair.changes import Change, as_table, change_table, dropping
from capkit.timetables.repair.offers import Rules, checked_steps
from capkit.timetables.repair.packed import seconds
from capkit.timetables.repair.solve import compile_kernels, solve


def repair(
    case: Case | str | Path,
    timetable: Timetable,
    *,
    max_shift_s: int = 180,
    step_s: int = 30,
    buffer_s: int = 0,
    period_s: int | None = None,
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

    Each arrival and departure may move by up to `max_shift_s` either way, in steps of `step_s`, within its dwell.
    With `period_s`, by default the case's, the timetable repeats. No train uses a track that is `closed`.
    Trains that are `fixed`, by name or by type, keep their times and tracks.
    A change of track counts as `track_change_s` seconds of moving.
    """
    budget = Budget(time_limit, seed, effort, workers)
    max_shift_s, step_s = checked_steps(max_shift_s, step_s, "step_s")
    buffer_s = require_whole("buffer_s", buffer_s, most=MOST_SECONDS)
    track_change_s = require_whole("track_change_s", track_change_s, most=MOST_SECONDS)
    booked = read_booked(case, timetable, scheme, release)
    period_s = booked.period_s(period_s)
    closed = tuple(dict.fromkeys(track_named(booked.case, name) for name in _names("closed", closed)))
    station = booked.case.with_tracks_closed(closed)
    layout, trains = Layout(station), rows_by_train(booked.rows)
    pinned = _fixed_trains(booked.rows, _names("fixed", fixed), [fault.train for fault in booked.left_out])
    kept = {name for name in pinned if not layout.why_not(trains[name])} - _too_long_together(station, trains)

    causes = {
        name: found[1] for name, rows in trains.items() if not layout.ways(rows) and (found := layout.why_not(rows))
    }
    changes = [dropping(trains[name], ("", cause)) for name, cause in with_portions(trains, causes).items()]
    rows = booked.rows[~booked.rows["train"].isin([change.train for change in changes])]
    least_dropped, value, bound, repaired, all_tied = len(changes), 0, 0, rows, True
    if len(rows):
        rules = Rules(max_shift_s, step_s, buffer_s, period_s, track_change_s, kept, pinned)
        repairing = build(station, rows, rules)
        compile_kernels(repairing.day)
        budget.restart()
        with Progress("Repairing", progress) as bar:
            plan, fewest, bound = solve(repairing.day, period_s, budget, bar)
        least_dropped, value = least_dropped + fewest, int(seconds(repairing.day, plan).sum())
        repaired, all_tied = repairing.timetable(plan), repairing.all_tied
        changes += change_table(repairing, plan, layout, frozenset(closed))

    gate = {"period_s": period_s, "buffer_s": buffer_s, "from_zero": False}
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
        track_change_s=track_change_s,
        closed=closed,
        notes=tuple(_notes(period_s, buffer_s, closed, pinned, changes)),
    )
    if value != answer.moved_s + track_change_s * answer.track_changes:
        raise RejectedTimetable(f"The changes do not add up to the value of {value} s.")
    return answer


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
        for name in (train, kind, *train.split("/")):
            known.setdefault(name, set()).add(train)
    for name in (name for name in names if name not in known):
        raise InputError(
            f'fixed names "{name}", which is no train or type of the timetable.{did_you_mean(name, known)}'
        )
    trains = set(rows["train"])
    return {train for name in names for train in ({name} if name in trains else known[name])}


def _too_long_together(case: Case, trains: Trains) -> set[str]:
    """The portions that do not fit on the track where they are booked to meet."""
    found = set()
    for rows in gatherings(trains):
        track = case.cell_by_name.get(rows[0].track)
        if track and track.length_m is not None and (length_of(case, rows) or 0) > track.length_m:
            found |= {row.train for row in rows}
    return found


def _notes(
    period_s: int | None, buffer_s: int, closed: tuple[str, ...], fixed: set[str], changes: list[Change]
) -> Iterable[str]:
    terms = [f"the timetable repeats every {period_s or 0:,} s"] * bool(period_s)
    terms += [f"trains keep {buffer_s:,} s apart on every cell"] * bool(buffer_s)
    terms += [f"{some(closed)} {'is' if len(closed) == 1 else 'are'} closed"] * bool(closed)
    if terms:
        yield f"Here {', and '.join(terms)}."
    if forced := dict.fromkeys(change.train for change in changes if change.train in fixed):
        yield f"These trains were to stay as booked, but cannot: {some(forced)}."
