"""Punctuality that belongs to a scheme: several timetables of each, repeated through the same random days."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from capkit.capacity.plan.answer import Plan
from capkit.capacity.plan.study import plan_within
from capkit.capacity.works import without_works
from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError, require_number, require_whole
from capkit.core.files.cases import load_station
from capkit.core.files.tables import TableInput
from capkit.station.case import Case
from capkit.timetables.delays.ranking import Punctuality, Sample
from capkit.timetables.delays.simulation import simulate, through_the_day
from capkit.timetables.delays.trial import Trial, trial_of

_EFFORT_A_TIMETABLE = 0.15
_ASSUMED_HOURS = 18


def punctuality(
    plans: Mapping[str, Plan] | Plan | Case | str | Path,
    schemes: Iterable[str] | None = None,
    *,
    timetables: int = 8,
    days: int = 200,
    hours: float | None = None,
    entry_delay_s: float | Mapping[str, float] = 120,
    dwell_delay_s: float | Mapping[str, float] = 30,
    delayed_share: float = 0.3,
    measured_delays: TableInput | None = None,
    dispatch: bool = False,
    priorities: Mapping[str, float] | None = None,
    on_time_s: float = 180,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    workers: int | None = None,
    progress: bool | None = None,
) -> Punctuality:
    """How punctual a repeating service is on each scheme, within intervals that cover timetables and days alike.

    Args:
        plans: Answers of `plan` by name, or a case whose schemes are planned here.
        schemes: Those of that case. By default all.
        timetables: How many more times each is planned, independently.
        days: The random days, which are the same for every timetable.
        hours: For how long a timetable repeats. By default the case's operating time.
        entry_delay_s: The mean delay of a train that enters late: one number, or one for each type.
        dwell_delay_s: The mean time by which a stop overruns its least dwell, likewise.
        delayed_share: The share of trains that enter late, and of stops that overrun. Delays are exponential.
        measured_delays: A table of delays to draw from, in place of those laws.
        dispatch: Whether a dispatcher changes order, routes and tracks.
        priorities: By type, what a second of waiting weighs with the dispatcher. By default 1.
        on_time_s: A train that leaves at most this late is on time.
        time_limit: Seconds to work for. With none, a fixed amount of work is done, which reproduces.
        effort: A factor on that fixed work.
        seed: The seed of all random choices.
        workers: How many searches may run at once. By default two, or with a time limit all cores.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
    """
    budget = Budget(time_limit, seed, effort, workers)
    timetables = require_whole("timetables", timetables, 2, 100)
    hours = None if hours is None else require_number("hours", hours, most=24, above=True)
    laws = entry_delay_s, dwell_delay_s, delayed_share, measured_delays
    require_whole("days", days, 2)
    given = _named(plans, schemes)
    trials = {
        name: trial_of(
            plan if isinstance(plan, Case) else plan.case, days, *laws, dispatch, priorities, on_time_s, seed
        )
        for name, plan in given.items()
    }
    samples: dict[str, Sample] = {}
    with Progress("Planning and simulating", progress) as bar:
        for place, (name, plan) in enumerate(given.items()):
            own = budget.share(1 / (len(given) - place))
            if isinstance(plan, Case):
                plan = plan_within(plan, own.share(0.2, 0.3), explain=False)
            sample = Sample(plan, hours or hours_of(plan.case))
            for number in range(timetables if plan.timetable is not None else 0):
                if number > 1 and own.expired():
                    break
                sample = _with_another(sample, trials[name], own.share(1 / (timetables - number)), (place, number))
                bar.update((place + (number + 1) / timetables) / len(given))
            samples[name] = sample
    assumed = measured_delays is None and laws[:3] == (120, 30, 0.3)
    return Punctuality(samples=samples, on_time_s=on_time_s, dispatch=dispatch, assumed=assumed, budget=budget)


def _named(
    plans: Mapping[str, Plan] | Plan | Case | str | Path, schemes: Iterable[str] | None
) -> Mapping[str, Plan | Case]:
    if not isinstance(plans, Mapping | Plan):
        case = load_station(plans)
        names = case.schemes if schemes is None else [schemes] if isinstance(schemes, str) else list(schemes)
        return {name: case.with_scheme(name) for name in names} or {case.scheme or case.name: case.with_scheme()}
    named = {plans.scheme or plans.case.name: plans} if isinstance(plans, Plan) else plans
    if schemes is not None or not named or not all(isinstance(plan, Plan) for plan in named.values()):
        raise InputError("punctuality takes answers of capkit.plan by name, or else a case and its schemes.")
    return named


def hours_of(case: Case) -> float:
    """A case whose operating time is just its peak hour does not say how long the day is."""
    is_one_period = case.operating_s < 2 * case.available_s
    return max(case.operating_hours, _ASSUMED_HOURS) if is_one_period else case.operating_hours


def _with_another(sample: Sample, trial: Trial, budget: Budget, numbers: tuple[int, int]) -> Sample:
    """A search that shares nothing with the plan but its bound. Only if that finds nothing does it start there."""
    plan, options = sample.plan, sample.plan.options
    for start in (None, plan):
        search = budget.share(0.6, _EFFORT_A_TIMETABLE)
        search.seed = int(np.random.default_rng([budget.seed, *numbers]).integers(2**31))
        rules = {"step_s": options.step_s, "one_platform": options.one_platform, "same_dwell": options.same_dwell}
        other = plan_within(plan.case, search, **rules, start=start, proven=plan, prove=False, explain=False)  # type: ignore[arg-type]
        if other.timetable is not None:
            break
    other = plan if other.timetable is None else other
    assert other.timetable is not None
    rounds = math.ceil(sample.periods / other.periods)
    day = through_the_day(plan.case, other.timetable, other.period_s * other.periods, rounds)
    found = simulate(
        without_works(plan.case), day, trial, budget.share(1) if trial.priorities is not None else None
    ).days
    found = found.assign(delay_min=found["mean_delay_s"] * day["train"].nunique() / 60)
    runs = (*sample.runs, (other, found[["punctuality", "delay_min"]]))
    return replace(sample, runs=runs, related=sample.related + (start is not None))
