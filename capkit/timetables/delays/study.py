"""Run a timetable on many days, with random delays."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from capkit.core.budget import Budget
from capkit.core.errors import InputError, require_number, require_whole
from capkit.core.files.tables import TableInput
from capkit.core.limits import MOST_SECONDS
from capkit.core.wording import counted
from capkit.station.case import Case
from capkit.station.checker import violations
from capkit.timetables.delays.answer import BUFFER_COLUMNS, DelayStudy
from capkit.timetables.delays.simulation import simulate
from capkit.timetables.delays.trial import Trial, laws_of, numbers_by
from capkit.timetables.given import Timetable, clashing_pairs, mix_of, read_given, require_a_mix, with_mix
from capkit.timetables.repair.completing import completed

_MOST_DAYS = 100_000
_MOST_BUFFERS = 20
_WORK_A_BUFFER = 0.25
_PERIODS = 4  # for which a repeating pattern runs, so that delays carry over from one to the next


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
    scheme: str | None = None,
    release: str | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> DelayStudy:
    """Run the timetable on many days, and pass each delay on through the holds.

    `delayed_share` of the trains enter late, and as many stops overrun their least dwell, by exponential times whose
    means are one number or one for each type. The defaults are assumed. `incidents` makes named trains so many seconds
    later every day. For each of `buffers_s`, the same mix is compressed anew with that buffer, and simulated too.
    `measured_delays` is a table to draw from in place of those laws. With `dispatch`, a dispatcher changes order,
    routes and tracks, and weighs each type's waiting by its `priorities`, 1 by default.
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
    rows, notes = completed(station, rows, 0, budget, share=0.5 if buffers else 1)
    mix = with_mix(station, mix_of(rows))
    if conflicts := len(clashing_pairs(violations(mix, rows))):
        notes += (f"The timetable has {counted(conflicts, 'conflict')}, so trains are late even on a calm day.",)
    study = simulate(station, rows, trial, budget.share(0.5 if buffers else 1), progress)
    curve = _by_buffer(mix, buffers, replace(trial, incidents={}), budget, progress)
    if len(curve) < len(buffers):
        notes += ("Buffers at which no timetable was found are left out.",)
    if buffers and budget.timed:
        notes += ("The clock limited the search at each buffer, so another run may differ.",)
    return replace(study, buffers=curve, target=target, notes=notes + study.notes)


def trial_of(
    station: Case,
    days: int,
    entry_delay_s: float | Mapping[str, float],
    dwell_delay_s: float | Mapping[str, float],
    delayed_share: float,
    measured_delays: TableInput | None,
    dispatch: bool,
    priorities: Mapping[str, float] | None,
    on_time_s: float,
    seed: int,
) -> Trial:
    if not isinstance(dispatch, bool):
        raise InputError(f"dispatch is {dispatch!r}, but must be True or False.")
    if priorities is not None and not dispatch:
        raise InputError("priorities are the dispatcher's. Pass dispatch=True as well.")
    weights = numbers_by("priorities", {} if priorities is None else priorities, station.type_by_name)
    return Trial(
        require_whole("days", days, 1, _MOST_DAYS),
        *laws_of(station, entry_delay_s, dwell_delay_s, delayed_share, measured_delays),
        require_number("on_time_s", on_time_s, most=MOST_SECONDS),
        seed,
        {},
        {name: require_number(f'the priority of "{name}"', w, above=True) for name, w in weights.items()}
        if dispatch
        else None,
    )


def _by_buffer(mix: Case, buffers: list[int], trial: Trial, budget: Budget, progress: bool | None) -> pd.DataFrame:
    """From the largest buffer down, each search starting from the last: less buffer never means fewer trains."""
    rows, last = [], None
    for buffer_s in reversed(buffers):
        from capkit.capacity.compress.study import compress_within
        from capkit.timetables.delays.schemes import through_the_day

        time_limit = budget.time_limit and budget.time_limit / len(buffers)
        part = Budget(time_limit, budget.seed, _WORK_A_BUFFER * budget.effort, budget.workers)
        dense = compress_within(mix, part, buffer_s=buffer_s, start=last, progress=progress)
        if dense.timetable is not None and dense.capacity is not None:
            day = through_the_day(dense, _PERIODS) if dense.cyclic else dense.timetable
            last, study = dense, simulate(mix, day, trial, budget.share(1 / len(buffers)), progress)
            rows.append(
                (
                    buffer_s,
                    dense.capacity,
                    dense.capacity_bound,
                    study.punctuality,
                    study.mean_delay_s,
                    study.knock_on_s,
                )
            )
        if part.interrupted:
            break
    return pd.DataFrame(rows[::-1], columns=BUFFER_COLUMNS)
