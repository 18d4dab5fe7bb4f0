"""The compiled searches, put together: a first timetable, then workers that improve on it in stages.

A job is a generator that does a few milliseconds of work at a time, so it can be stopped between any two. Workers meet
only between stages. With counted work the result therefore does not depend on how many cores there are.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from capkit.core.budget import Budget
from capkit.core.workers import taking_turns
from capkit.scheduling.problem import NEVER, Problem, Solution
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.general.settings import RESTLESS, Settings

STEP = 3_000_000  # work is counted in units of about three nanoseconds
_FIRST_WORK, _FIRST_WORK_AN_EVENT = 10_000_000, 100_000  # for a first timetable, after which the workers must find one

type Steps = Iterator[tuple[int, Solution | None]]  # the work of each step, and any timetable that it found


@dataclass
class Worker:
    """`done` is the share of the present stage that has passed. `kept` has the searches that it may go on with."""

    random: np.random.Generator
    done: float = 0.0
    best: Solution | None = None
    found_at: int = 0
    kept: dict[Any, Any] = field(default_factory=dict)

    def begin(self, best: Solution | None) -> None:
        self.done, self.best, self.found_at = 0.0, best, 0

    def keep(self, found: Solution | None, spent: int) -> None:
        if found is not None and (self.best is None or found.value < self.best.value):
            self.best, self.found_at = found, spent

    def seed(self) -> int:
        return int(self.random.integers(2**62))


type Job = Callable[[Worker], Steps]


class Search:
    def __init__(self, problem: Problem, budget: Budget, network: Network | None = None) -> None:
        self.problem, self.network, self.budget = problem, network or Network(problem), budget
        self.best: Solution | None = None
        self.bound = 0
        self.workers = [Worker(np.random.default_rng([budget.seed, n])) for n in range(max(2, budget.workers))]

    def offer(self, solution: Solution | None) -> None:
        if solution is not None and (self.best is None or solution.value < self.best.value):
            self.best = solution

    @property
    def closed(self) -> bool:
        return self.best is not None and self.best.value <= self.bound

    def start(self, sketch: Solution | None = None) -> None:
        """Make a first timetable at once, if need be from a sketch that has conflicts or lacks trains."""
        search = GeneralSearch(self.problem, self.network, self.workers[0].seed(), enough=self.bound)
        self.offer(search.first(sketch, _FIRST_WORK + _FIRST_WORK_AN_EVENT * search.events))

    def retimed(self, sketch: Solution, worker: Worker | None = None) -> Solution | None:
        """The best times for a sketch's routes and order."""
        kept = worker.kept if worker else {}
        if "retimer" not in kept:
            kept["retimer"] = GeneralSearch(self.problem, self.network)
        search: GeneralSearch = kept["retimer"]
        search.aim(0, 2 * sketch.value if self.problem.cyclic else None)
        return search.retimed(sketch)

    def stage(self, jobs: list[Job], budget: Budget, work: float) -> list[Callable[[], None]]:
        """What the threads must do, so that each worker gets `work`, or all of a timed budget. Then call `gather`."""
        finish_at = [math.inf]

        def drive(worker: Worker, job: Job) -> Iterator[None]:
            spent = 0
            for cost, found in job(worker):
                spent += cost
                worker.keep(found, spent)
                if found and found.value <= self.bound:
                    # The others go on to the same count, so that who wins is no matter of timing.
                    finish_at.append(0 if budget.timed else spent)
                worker.done = budget.used(spent / work)
                if worker.done >= 1 or spent >= min(finish_at) or budget.expired():
                    return
                yield

        for worker in self.workers:
            worker.begin(self.best)
        return taking_turns(list(map(drive, self.workers, cycle(jobs), strict=False)), budget.workers)

    def gather(self) -> None:
        """End a stage."""
        self.offer(self.leader.best)

    @property
    def leader(self) -> Worker:
        return min(self.workers, key=lambda worker: (worker.best.value if worker.best else NEVER**2, worker.found_at))

    def lent(self, jobs: list[Job]) -> list[Job]:
        """These jobs, for another search's workers to do. What they find stays here, until `gather`."""

        def steps(own: Worker, job: Job, worker: Worker) -> Steps:
            for cost, found in job(own):
                own.keep(found, 0)
                yield cost, None
                own.done = worker.done

        for own in self.workers:
            own.begin(self.best)
        return [partial(steps, own, job) for own, job in zip(self.workers, cycle(jobs), strict=False)]

    def placing(self, settings: Settings = RESTLESS, cools_from: float = 0.0, cools_to: float = 1.0) -> Job:
        """The general search. A worker goes on where it left off, unless another has found better since.

        Over the stage, it goes through this part of its cooling.
        """

        def job(worker: Worker) -> Steps:
            search: GeneralSearch | None = worker.kept.get(settings)
            if search is None or (worker.best and worker.best.value < search.best_value):
                search = GeneralSearch(self.problem, self.network, worker.seed(), settings, self.bound)
                if worker.best:
                    search.take(worker.best)
            worker.kept[settings] = search
            while True:
                before = search.work
                found = search.search(STEP, cools_from + (cools_to - cools_from) * worker.done)
                yield search.work - before, found

        return job

    def afresh(self, worker: Worker) -> Steps:
        """A job of short searches from scratch, since small cuts may not lead a few trains to other tracks."""
        while True:
            worst = worker.best.value - 1 if worker.best else None
            search = GeneralSearch(self.problem, self.network, worker.seed(), RESTLESS, self.bound, worst)
            found = search.search(STEP)
            yield max(STEP, search.work), found
