"""A seeded Monte Carlo of days, with the order of trains kept, and on the same days under a dispatcher."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from capkit.core.budget import Budget, Progress
from capkit.core.errors import InputError
from capkit.core.knock_on import Delays, EventGraph, Floats
from capkit.core.wording import counted, some
from capkit.scheduling.problem import Alternative
from capkit.station.case import Case
from capkit.station.formations.given import with_suffix
from capkit.station.holds import holds
from capkit.timetables.delays.answer import BUFFER_COLUMNS, MEASURES, DelayStudy
from capkit.timetables.delays.order import running_order, waiting_graph
from capkit.timetables.delays.trial import Events, Trial, draw
from capkit.timetables.delays.works import holds_on_closed_cells, in_the_works
from capkit.timetables.given import as_sketch
from capkit.timetables.taken import closed_holds

_EVENTS_A_BATCH = 1_000_000
MOST_TRAINS_A_DAY = 20_000


class _Train(NamedTuple):
    """A train or a portion, with its first and its last event. A portion that only arrives is judged by that."""

    train: str
    type: str
    first: int
    last: int


class _Days:
    """A timetable as a graph of events. In the delays that it gives, `cause` is a cell."""

    def __init__(self, case: Case, timetable: pd.DataFrame, trial: Trial) -> None:
        self.case, self.timetable, self.trial = case, timetable, trial
        self.mapped, self.sketch = mapped, sketch = as_sketch(case, timetable)
        if astray := [mapped.names[train] for train in np.flatnonzero(sketch.choices < 0)]:
            raise InputError(f"These trains take no route that their type may: {some(astray)}. Run `capkit check`.")
        order = waiting_graph(mapped.problem, running_order(mapped.problem, sketch))
        planned, tail, head, cell = sketch.times.ravel(), order.tail, order.head, order.cell
        own = cell < 0
        # A dwell that is planned too short is taken as enough.
        length = np.where(own, np.minimum(order.length, planned[head] - planned[tail]), order.length)
        self._cell = np.append(cell, -1)
        self.together = EventGraph(planned, tail, head, length, own)
        self.apart = EventGraph(planned, tail[own], head[own], length[own], own[own])

        closed = closed_holds(case, mapped.problem.cells)
        self._closable = holds_on_closed_cells(mapped.problem, sketch, closed)
        self._entries: Events = defaultdict(list)
        self._dwells: Events = defaultdict(list)
        self._fixed_s = np.zeros(len(planned))
        self.trains: list[_Train] = []
        for train, (kind, *_) in enumerate(mapped.problem.trains):
            path = mapped.problem.kinds[kind][sketch.choices[train]]
            outline = path.label.moves[0].outline
            names, types = (
                mapped.portion_names.get(mapped.names[train], [mapped.names[train]]),
                mapped.portion_types(kind),
            )
            for portion, group in groupby(enumerate(outline.legs), key=lambda pair: pair[1].portion):
                events = [event for event, _ in group]
                first = train * order.events + events[0]
                self.trains.append(_Train(names[portion], types[portion], first, first + len(events) - 1))
                self._fixed_s[first] = trial.incidents.get(names[portion], 0)
                for node, event in enumerate(events, first):
                    if outline.legs[event].is_half and outline.legs[event].arrives:
                        continue
                    if not outline.legs[event].departs:
                        self._entries[types[portion]].append(node)
                    elif outline.waits[event - 1].most_s and not _passes(path, event - 1):
                        self._dwells[types[portion]].append(node)

    def primary_delays(self, random: np.random.Generator, days: int) -> tuple[Floats, Floats]:
        shape = days, len(self._fixed_s)
        late = draw(random, shape, self.trial.entry, self._entries) + self._fixed_s
        return late, draw(random, shape, self.trial.dwell, self._dwells)

    def passed_on(self, graph: EventGraph, late: Floats, longer: Floats) -> Delays:
        """A train that cannot be clear of a cell before its works begin waits until they end."""
        found, late = self._behind_others(graph, late, longer), late.copy()
        holds, planned = self._closable, self.sketch.times.ravel()
        waited_s, cause = np.zeros_like(late), np.full_like(found.cause, -1)
        while (meets := in_the_works(holds, planned + found.delay_s)).any():
            day, hold = np.nonzero(meets)
            event = holds["first"][hold]
            np.maximum.at(late, (day, event), holds["until"][hold] - holds["start"][hold] - planned[event])
            waited_s[day, event] += late[day, event] - found.delay_s[day, event] + found.knock_on_s[day, event]
            cause[day, event], again = holds["cell"][hold], np.unique(day)
            for part, new in zip(found, self._behind_others(graph, late[again], longer[again]), strict=True):
                part[again] = new
        return Delays(found.delay_s, found.knock_on_s + waited_s, np.where(cause >= 0, cause, found.cause))

    def _behind_others(self, graph: EventGraph, late: Floats, longer: Floats) -> Delays:
        if (found := graph.propagate(late, longer)) is None:
            raise InputError(
                "The timetable's conflicts make its trains wait for each other for ever. Run `capkit assess`."
            )
        return found._replace(cause=self._cell[found.cause])


def _passes(path: Alternative, stay: int) -> bool:
    """Whether the train goes through an optional stop without stopping."""
    move = path.label.moves[stay]
    leg = move.outline.legs[stay]
    if move.outline.waits[stay].coupled or not move.outline.portions[leg.portion].stops[leg.place].optional:
        return False
    return bool(path.waits[stay][1] == move.lag)


class _Tally:
    def __init__(self, days: _Days) -> None:
        self._days = days
        self._by_day: list[Floats] = []
        self._by_train = np.zeros((len(MEASURES), len(days.trains)))
        self._by_cell = np.zeros(len(days.mapped.problem.cells))

    def add(self, found: Delays) -> None:
        delay_s = found.delay_s[:, [train.last for train in self._days.trains]]
        waited_s = np.add.reduceat(found.knock_on_s, [train.first for train in self._days.trains], axis=1)
        measures = np.array([delay_s <= self._days.trial.on_time_s, delay_s, waited_s])
        self._by_day.append(measures.mean(axis=2).T)
        self._by_train += measures.sum(axis=1)
        held_up = found.cause >= 0
        self._by_cell += np.bincount(found.cause[held_up], found.knock_on_s[held_up], len(self._by_cell))

    def study(self, punctuality_alone: float = math.nan) -> DelayStudy:
        days, by_day = self._days, pd.DataFrame(np.vstack(self._by_day), columns=MEASURES)
        trains = pd.DataFrame(days.trains)
        trains["arrival_s"] = days.sketch.times.ravel()[trains.pop("first")]
        del trains["last"]
        trains[MEASURES] = self._by_train.T / len(by_day)
        cells = pd.DataFrame({"cell": days.mapped.problem.cells, "knock_on_s": self._by_cell / len(by_day)})
        cells = cells.groupby("cell", sort=False, as_index=False).sum()
        cells["share"] = cells["knock_on_s"] / (cells["knock_on_s"].sum() or math.inf)
        return DelayStudy(
            case=days.case,
            timetable=days.timetable,
            seed=days.trial.seed,
            on_time_s=days.trial.on_time_s,
            punctuality_alone=punctuality_alone,
            days=by_day,
            trains=trains.sort_values("arrival_s", kind="stable", ignore_index=True),
            cells=cells.sort_values("knock_on_s", ascending=False, kind="stable", ignore_index=True),
            buffers=pd.DataFrame(columns=BUFFER_COLUMNS),
        )


def simulate(
    case: Case, timetable: pd.DataFrame, trial: Trial, budget: Budget | None = None, progress: bool | None = False
) -> DelayStudy:
    """The timetable has all its routes. Once the budget has expired, the days so far are the answer."""
    budget, days = budget or Budget(), _Days(case, timetable, trial)
    dispatcher = None
    if trial.priorities is not None:
        from capkit.timetables.dispatch.days import Dispatcher

        dispatcher = Dispatcher(case, timetable, trial.priorities)
        budget.restart()
    random, done = np.random.default_rng(trial.seed), 0
    batch = max(1, _EVENTS_A_BATCH // days.sketch.times.size)
    kept, alone, dispatched = _Tally(days), _Tally(days), _Tally(days)
    with Progress(f"Simulating {counted(trial.days, 'day')}", progress) as bar:
        while done < trial.days and not (done and budget.expired()):
            late, longer = days.primary_delays(random, min(batch, trial.days - done))
            found = days.passed_on(days.together, late, longer)
            if dispatcher:
                better = dispatcher.days(late, longer, found, budget, lambda day: bar.update(day / trial.days))
                dispatched.add(better)
                run = len(better.delay_s)
                late, longer, found = late[:run], longer[:run], Delays._make(part[:run] for part in found)
            kept.add(found)
            alone.add(days.passed_on(days.apart, late, longer))
            done += len(late)
            bar.update(done / trial.days)
    study = kept.study(alone.study().punctuality)
    notes: tuple[str, ...] = ()
    if done < trial.days:
        notes += (f"Only {done:,} of the {trial.days:,} days were simulated before the end.",)
    if dispatcher is None:
        return replace(study, notes=notes)
    if dispatcher.days_in_order:
        notes += (
            f"On {counted(dispatcher.days_in_order, 'day')} the dispatcher found no way through, "
            "as when trains must change tracks at the same moment. There the order was kept.",
        )
    with_dispatcher = dispatched.study(study.punctuality_alone)
    with_changes = with_dispatcher.days.assign(track_changes=dispatcher.track_changes)
    return replace(with_dispatcher, days=with_changes, order_kept=study, worst_day=dispatcher.worst_day(), notes=notes)


def through_the_day(case: Case, rows: pd.DataFrame, period_s: int, periods: int) -> pd.DataFrame:
    """In the order of the case's types, and then of time: so the nth train of a type always draws the same delays."""
    if periods * rows["train"].nunique() > MOST_TRAINS_A_DAY:
        raise InputError(f"A day has at most {MOST_TRAINS_A_DAY:,} trains. Simulate fewer hours.")
    first = 1 + math.ceil(max(0, -holds(case, rows)["start_s"].min()) / period_s)
    order = {name: place for place, name in enumerate(case.type_by_name)}
    day = pd.concat(
        with_suffix(rows, f"/{lap + 1}").assign(
            arrival_s=rows["arrival_s"] + (first + lap) * period_s,
            departure_s=rows["departure_s"] + (first + lap) * period_s,
        )
        for lap in range(periods)
    )
    return day.sort_values("type", key=lambda types: types.map(order), kind="stable", ignore_index=True)
