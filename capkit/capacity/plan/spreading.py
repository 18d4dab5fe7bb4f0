"""Among timetables with one buffer, the one whose other slack lies where delays would spread.

For one order of trains, a linear program finds the best times. So each worker fits the trains afresh, again and again.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from capkit.capacity.plan.question import Question
from capkit.capacity.plan.solve import Planner
from capkit.core.budget import Budget
from capkit.core.highs import solve_matrix
from capkit.core.workers import together
from capkit.scheduling.problem import Solution
from capkit.scheduling.search.general.settings import RESTLESS
from capkit.scheduling.search.workers import STEP

_A_FIT = 0.15  # the most of a worker's work that one fit may take
_ENOUGH = 500_000  # for each pair of trains
_WORK_AN_ARC = 8_000
_DELAY_S = 120  # the mean delay against which slack is spread: one passes a gap g with a chance of exp(-g / this)
# That curve is taken as straight between these multiples of the mean: roughly at first, and last finely.
_ROUGH, _FINE = np.array([0, 0.5, 1.25, 2.5, 4.5]), np.linspace(0, 4.5, 25)
_MOST_SHIFT_S = 300  # of any event, so that trains which are farther apart need not be looked at
_TURN_PRICE = 4.0  # a turn with no time to spare, against a gap with none: it passes all of a delay on
_DWELL_PRICE = 0.05  # for a mean delay's worth of needless dwell, likewise
_TRACK_PRICE = 0.25  # for each further track that a service uses


def spread(question: Question, start: Solution, most: int, work: float, budget: Budget) -> Solution:
    """The buffer stays that of `start`, unless it happens to grow, up to `most`."""
    planner = Planner(question, budget.seed, most=most)
    tidy = Planner(question.with_options(one_platform=True), budget.seed)
    work, sampling = min(work, _ENOUGH * question.case.trains**2 * max(1, budget.effort)), budget.share(0.8)

    def worked(number: int) -> tuple[float, Solution]:
        timer = _Timer(planner, budget)
        search, best = (planner, tidy)[number].new_search(2 + number), timer.timed(start)
        while search.work + timer.work < work and not sampling.expired():
            search.scatter()
            search.aim(start.value, start.value)
            found, until = None, search.work + _A_FIT * work
            while not found and search.work < until and not sampling.expired():
                found = search.search(STEP)
            if found:
                best = min(best, timer.timed(found), key=lambda pair: pair[0])
        return best

    best = min(together([partial(worked, number) for number in range(2)], budget), key=lambda pair: pair[0])[1]
    best = planner.widest(best, best.value + 1) or best
    return best if budget.expired() else _Timer(planner, budget).timed(best, _FINE)[1]


class _Timer:
    def __init__(self, planner: Planner, budget: Budget) -> None:
        question = planner.question
        self._mapped, self._budget, self.work = question.mapped, budget, 0
        self._turning = {kind.name for kind in question.case.train_types if any(stop.turnback for stop in kind.stops)}
        scale_s = question.station.network(question.options.step_s).typical_hold_s
        self._search = planner.new_search(0, RESTLESS._replace(margin=(2 * _MOST_SHIFT_S + _DELAY_S) / scale_s))

    def timed(self, start: Solution, knots: NDArray[np.float64] = _ROUGH) -> tuple[float, Solution]:
        """The best times for this order, and their cost. In steps, the program's corners are whole."""
        problem, search, buffer_s = self._mapped.problem, self._search, start.value
        search.aim(buffer_s, buffer_s)
        if search.retimed(start) is None:
            return np.inf, start
        step, width, now = problem.step, start.times.shape[1], search.times // problem.step
        arcs = search.arcs
        self.work += _WORK_AN_ARC * (100 + len(arcs))
        lengths = arcs["length"] - arcs["laps"] * problem.period + arcs["buffered"] * buffer_s
        # Each row is an arc, with what its slack is worth and the seconds in which that worth falls.
        rows = [(*arc, _DELAY_S) for arc in zip(arcs["tail"], arcs["head"], lengths, arcs["buffered"], strict=True)]
        costs, tracks = np.zeros(len(now)), []
        for number, (train, choice) in enumerate(zip(problem.trains, start.choices, strict=True)):
            path = problem.kinds[train.kind][choice]
            first, last = number * width, number * width + len(path.waits)
            costs[[first, last]] += np.array([-1, 1]) * _DWELL_PRICE * step / _DELAY_S
            tracks.append(path.label.stays)
            if self._turning.intersection(self._mapped.portion_types(train.kind)):
                rows.append((first, last, path.spread(0, len(path.waits))[0], _TURN_PRICE, 2 * _DELAY_S))
        tail, head, length, worth, falls_s = np.array(rows).T
        soft = np.flatnonzero(worth)
        # A variable for each straight part of a slack's curve. The steepest fill first.
        widths = np.ceil(np.outer(falls_s[soft], np.diff(knots)) / step)
        gains = np.outer(worth[soft], np.diff(np.exp(-knots))) / widths
        ends = sparse.eye_array(len(now), format="csr")
        parts = sparse.kron(sparse.eye_array(len(rows), format="csc")[:, soft], np.ones((1, len(knots) - 1)))
        shift = np.full(len(now), _MOST_SHIFT_S // step)
        shift[-width:] = 0  # the clock
        outcome = solve_matrix(
            np.r_[costs, gains.ravel()],
            sparse.hstack([ends[head.astype(int)] - ends[tail.astype(int)], -parts]),
            (np.ceil(length / step), np.inf),
            (np.r_[now - shift, np.zeros(widths.size)], np.r_[now + shift, widths.ravel()]),
            self._budget,
        )
        if outcome.x is None:
            return np.inf, start
        times = step * np.rint(outcome.x[: start.times.size]).astype(np.int64).reshape(start.times.shape)
        cost = worth.sum() + np.r_[costs, gains.ravel()] @ outcome.x - np.exp(-knots[-1]) * worth.sum()
        cost += _TRACK_PRICE * sum(len({tracks[train] for train in service.trains}) for service in problem.services)
        search.aim(buffer_s, buffer_s)
        found = search.retimed(replace(start, times=times))
        return (float(cost), found) if found else (np.inf, start)
