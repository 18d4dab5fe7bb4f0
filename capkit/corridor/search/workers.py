"""Runs of the annealer, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from capkit.core.budget import Budget
from capkit.core.compiled import random_state
from capkit.core.workers import together
from capkit.corridor.problem import Goal, Ints, LineProblem, Plan, measured
from capkit.corridor.search.annealing import NO_LIMIT, STATE, anneal
from capkit.corridor.search.moves import LABEL, MOST_LIFTED, Walk
from capkit.corridor.search.timing import new_draft

# A step takes time in proportion to trains times sections. This many make some hundredths of a second.
_CELLS_A_CALL = 500_000
# Temperatures at the start and the end, in headways. Deviation comes in finer steps than occupancy does.
_COOLING, _COOLING_WITH_IDEALS = (0.3, 0.06), (0.25, 0.005)


@dataclass
class Run:
    goal: Goal
    steps: int  # the counted budget
    start: Plan | None = None
    capped: bool = False  # the steps end the run even where the clock would allow more
    done: float = 0.0  # the share of it so far


def search(
    problem: LineProblem, runs: Sequence[Run], budget: Budget, stream: int, tell: Callable[[float], None]
) -> list[Plan]:
    """The best plan of each run. `stream` sets these runs' random numbers apart, and `tell` hears the share done."""
    jobs = [partial(_anneal, problem, run, budget, stream, index) for index, run in enumerate(runs)]
    return together(jobs, budget, lambda: tell(min(run.done for run in runs)), len(runs) if budget.timed else None)


def compile_kernels(problem: LineProblem) -> None:
    """Load or compile the kernels now, since a time limit does not cover that."""
    _anneal(problem, Run(Goal(), steps=1), Budget())


def _anneal(problem: LineProblem, run: Run, budget: Budget, *stream: int) -> Plan:
    draft, walk = new_draft(problem), _new_walk(problem, run.goal, budget.seed, *stream)
    keeps_times = run.goal != Goal()

    def begin(order: Ints, start: int) -> None:
        draft.order[:], walk.state["start"] = order, start
        anneal(problem, draft, walk, 0.0, 0)

    if run.start:
        begin(run.start.order, int(run.start.shift.min()) if keeps_times else problem.opens)
    if walk.best_rank[0] == np.inf:
        begin(_first_order(problem, keeps_times)[:, None], problem.opens)
    hot, cold = _COOLING_WITH_IDEALS if keeps_times else _COOLING
    steps, taken = min(_CELLS_A_CALL // problem.slack.size, run.steps // 20) + 1, 0
    while run.done < 1 and not budget.expired():
        anneal(problem, draft, walk, problem.headway * hot * (cold / hot) ** run.done, steps)
        taken += steps
        run.done = max(budget.used(taken / run.steps), taken / run.steps if run.capped else 0)
    return measured(problem, walk.best_order, walk.best_shift)


def _new_walk(problem: LineProblem, goal: Goal, *seeds: int) -> Walk:
    trains, sections = problem.slack.shape
    state = np.zeros(1, STATE)[0]
    state["span"], state["limit"] = goal.span or 0, NO_LIMIT
    if goal.limit is not None:
        state["span"], state["limit"] = problem.closes - problem.opens, goal.limit
    if goal != Goal():
        # Moving every cross-line train by a minute at every station costs as much as a minute of occupancy.
        state["weight"] = 1 / problem.slack[problem.cross].size
    order, shift, best_order, best_shift = np.zeros((4, trains, sections), np.int32)
    first, last = np.zeros((2, sections + 1), np.int32)
    best_rank, labels = np.full(3, np.inf), np.zeros((sections, trains + 1), LABEL)
    lifted, random = np.zeros(MOST_LIFTED, np.int32), random_state(*seeds)
    return Walk(state, order, shift, best_order, best_shift, first, last, best_rank, labels, lifted, random)


def _first_order(problem: LineProblem, keeps_times: bool) -> Ints:
    """Slow trains first, then ever faster ones, then ever slower again, so that neighbours run alike."""
    by_speed = np.argsort(problem.reach[:, -1], kind="stable")
    order = np.concatenate([by_speed[::2], by_speed[1::2][::-1]])
    if keeps_times:
        order[np.isin(order, problem.cross)] = problem.cross[np.argsort(problem.ideal[problem.cross], kind="stable")]
    return order.astype(np.int32)
