"""Runs of the annealer, two at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from capkit.core.budget import Budget
from capkit.core.compiled import random_state
from capkit.core.workers import together
from capkit.corridor.problem import Ints, LineProblem, Plan
from capkit.corridor.search import annealing
from capkit.corridor.search.annealing import MOST_LIFTED, NO_LIMIT, SPAN, START, Walk
from capkit.corridor.search.timing import FAR, Draft, new_draft

# Fixed, so that counted work gives one answer on any machine.
WORKERS = 2
# A step takes time in proportion to trains times sections. This many make some hundredths of a second.
_CELLS_A_CALL = 500_000
# Temperatures at the start and the end, in headways. Deviation comes in finer steps than occupancy does.
_COOLING, _COOLING_WITH_IDEALS = (0.3, 0.06), (0.25, 0.005)


@dataclass(frozen=True)
class Goal:
    """With neither field, least occupancy. Both are in steps."""

    span: int | None = None  # least deviation at about this occupancy
    limit: int | None = None  # least occupancy within this deviation


@dataclass(frozen=True)
class Run:
    goal: Goal
    steps: int  # the counted budget
    start: Plan | None = None
    capped: bool = False  # the steps end the run even where the clock would allow more


def search(
    problem: LineProblem, runs: Sequence[Run], budget: Budget, stream: int, tell: Callable[[float], None]
) -> list[Plan]:
    """The best plan of each run. `stream` sets these runs' random numbers apart, and `tell` hears the share done."""
    plans: dict[int, Plan] = {}
    done = [0.0] * len(runs)

    def work(worker: int) -> None:
        own = range(worker, len(runs), WORKERS)
        for turn, index in enumerate(own):
            annealer = _Annealer(problem, runs[index], [budget.seed, stream, index])
            part = budget.share(1 / (len(own) - turn))
            while done[index] < 1 and not part.expired():
                done[index] = annealer.advance(part)
            plans[index] = Plan(annealer.walk.best_order, annealer.walk.best_shift)

    jobs = [partial(work, worker) for worker in range(WORKERS)]
    together(jobs, budget, lambda: tell(float(np.mean(done))), WORKERS if budget.timed else None)
    return [plans[index] for index in range(len(runs))]


def compile_kernels(problem: LineProblem) -> None:
    """Load or compile the kernels now, since a time limit does not cover that."""
    _Annealer(problem, Run(Goal(), steps=1), [0]).advance(Budget())


def in_one_order(problem: LineProblem, trains: Ints) -> Ints:
    """The order of every section, with no overtaking."""
    return np.repeat(trains[:, None], problem.slack.shape[1], axis=1)


class _Annealer:
    def __init__(self, problem: LineProblem, run: Run, seeds: list[int]) -> None:
        self.problem, self.run, self.taken = problem, run, 0
        self.draft: Draft = new_draft(problem)
        self.walk = _new_walk(problem, seeds)
        goal, keeps_times = run.goal, run.goal != Goal()
        # Moving every cross-line train by a minute at every station costs as much as a minute of occupancy.
        self.weight = 1 / problem.slack[problem.cross].size if keeps_times else 0.0
        self.limit = NO_LIMIT if goal.limit is None else goal.limit
        self.cooling = _COOLING_WITH_IDEALS if keeps_times else _COOLING
        self.walk.numbers[SPAN] = (goal.span or 0) if goal.limit is None else problem.closes - problem.opens
        if run.start is not None:
            self._begin_at(run.start.order, int(run.start.shift.min()) if keeps_times else problem.opens)
        if self.walk.best_rank[0] == np.inf:
            self._begin_at(in_one_order(problem, _first_order(problem, keeps_times)), problem.opens)

    def advance(self, budget: Budget) -> float:
        """Take a short run of steps, and return the share of the work that is done."""
        hot, cold = self.cooling
        temperature = self.problem.headway * hot * (cold / hot) ** self._share_done(budget)
        steps = min(_CELLS_A_CALL // self.problem.slack.size, self.run.steps // 20) + 1
        annealing.anneal(self.problem, self.draft, self.walk, self.weight, self.limit, temperature, steps)
        self.taken += steps
        return self._share_done(budget)

    def _share_done(self, budget: Budget) -> float:
        by_clock = budget.elapsed_s() / budget.time_limit if budget.time_limit else 0.0
        by_steps = self.taken / self.run.steps if self.run.capped or not budget.timed else 0.0
        return min(1.0, max(by_clock, by_steps))

    def _begin_at(self, order: Ints, start: int) -> None:
        self.draft.order[:], self.walk.numbers[START] = order, start
        annealing.anneal(self.problem, self.draft, self.walk, self.weight, self.limit, 0.0, 0)


def _new_walk(problem: LineProblem, seeds: list[int]) -> Walk:
    trains, sections = problem.slack.shape
    order, shift, best_order, best_shift = np.zeros((4, trains, sections), dtype=np.int32)
    first, last = np.zeros((2, sections + 1), dtype=np.int32)
    labels = np.full((4, sections, trains + 1), FAR, dtype=np.int32)
    best, lifted = (best_order, best_shift, np.full(3, np.inf)), np.zeros(MOST_LIFTED, np.int32)
    return Walk(order, shift, first, last, np.zeros(6), *best, labels, lifted, random_state(*seeds))


def _first_order(problem: LineProblem, keeps_times: bool) -> Ints:
    """Slow trains first, then ever faster ones, then ever slower again, so that neighbours run alike."""
    by_speed = np.argsort(problem.reach[:, -1], kind="stable")
    order = np.concatenate([by_speed[::2], by_speed[1::2][::-1]])
    if keeps_times:
        order[np.isin(order, problem.cross)] = problem.cross[np.argsort(problem.ideal[problem.cross], kind="stable")]
    return order.astype(np.int32)
