"""The three methods, each from a problem to a bracket."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from importlib import import_module

from capkit.budget import Budget
from capkit.engine.problem import NEVER, Alternative, Hold, Problem, Solution, Train
from capkit.engine.search import Job, Search
from capkit.models.bracket import Bracket
from capkit.models.load_bound import LoadBound, round_up
from capkit.models.sum_bound import priced_bound, trains_alone

METHODS = ("auto", "milp", "schedule-and-fix")

_WORK_A_TRAIN = 12_000_000  # for each worker by default: about ten seconds for 200 trains
_LEAST_WORK, _MOST_WORK = 150_000_000, 8_000_000_000
_BOUND_WORK_A_SECOND = 1e9
_SHORT_S = 2.0  # with less time than this, Pyomo and a race between grids cost more than they give
_LITTLE_EFFORT = 0.25  # likewise, with counted work
_MOST_TRAINS_TO_CLOSE = 30
_CLOSING_NODES, _MILP_NODES = 300, 20_000

Watch = Callable[[Bracket, float], None]  # hears the bracket so far, and the share of the budget used


class Solver:
    """`binding_cells` are those that the load program finds busiest, once `solve` has run."""

    def __init__(self, problem: Problem, budget: Budget, watch: Watch = lambda bracket, done: None) -> None:
        self._problem, self._budget, self._watch = problem, budget, watch
        self._is_sum = problem.objective == "sum"
        self._load = LoadBound(problem)
        self._search = Search(problem, budget.seed, self._load.prices)
        self._search.bound = trains_alone(problem) if self._is_sum and self._load.value < NEVER else self._load.value
        self._work = budget.effort * min(_MOST_WORK, max(_LEAST_WORK, _WORK_A_TRAIN * len(problem.trains)))
        self._done = 0.0

    @property
    def binding_cells(self) -> tuple[int, ...]:
        return self._load.cells

    @property
    def bracket(self) -> Bracket:
        return Bracket(self._search.best, self._search.bound)

    def solve(self, method: str = "auto", sketch: Solution | None = None) -> Bracket:
        with self._budget.catching_interrupt():
            if self.bracket.closed:
                return self.bracket
            if method == "schedule-and-fix":
                self._schedule_and_fix()
            else:
                self._search.start(sketch)
                self._watch(self.bracket, 0.0)
                self._milp() if method == "milp" else self._auto()
        self._watch(self.bracket, 1.0)
        return self.bracket

    def _narrow(self, bracket: Bracket) -> None:
        self._search.offer(bracket.solution)
        best = self._search.best
        # A bound above a timetable in hand is a solver's numerical fault, and is dropped.
        if best is None or bracket.bound <= best.value:
            self._search.bound = max(self._search.bound, bracket.bound)

    def _milp(self) -> None:
        from capkit.models.exact import solve_exactly

        self._narrow(solve_exactly(self._problem, self._budget, self.bracket, _MILP_NODES))

    def _schedule_and_fix(self) -> None:
        from capkit.models.schedule_and_fix import schedule_and_fix

        self._search.offer(schedule_and_fix(self._problem, self._budget, lambda done: self._watch(self.bracket, done)))

    def _auto(self) -> None:
        search, sizes = self._search, self._search.slot_sizes
        hurried = self._budget.remaining_s() < _SHORT_S if self._budget.timed else self._budget.effort < _LITTLE_EFFORT
        trains = len(self._problem.trains)
        small = trains <= _MOST_TRAINS_TO_CLOSE
        timed = any(
            train.first_window != (0, NEVER) or train.last_window != (0, NEVER) for train in self._problem.trains
        )
        if hurried:
            sizes = sizes[:2]
        race = [search.untangling(sizes[0::2]), search.untangling(sizes[1::2] or sizes)]
        if self._problem.cyclic:
            opening = race
        elif small or timed or self._is_sum or self._problem.chains:
            opening = [search.untangling(sizes[:2]), search.annealing()]
        else:
            opening = race
        self._stage(0.04 if small else 0.2, opening, self._stronger_bound)
        if small and not hurried:
            self._stage(0.1, self._middle_jobs())
            self._stage(0.9, self._middle_jobs()[-1:], self._close, until_aside_ends=True)
        if self._problem.cyclic:
            self._stage(1.0, self._middle_jobs())
        elif self._is_sum or timed:
            for heat, share in ((1.0, 0.4), (0.7, 0.6), (0.5, 0.8), (0.3, 1.0)):
                aside = self._priced_bound if self._is_sum and not small and heat == 0.7 else None
                self._stage(share, [search.annealing(heat, whole=True), search.annealing(heat)], aside)
        elif sizes == [self._problem.unit]:
            self._stage(1.0, self._middle_jobs())
        else:
            self._stage(0.5, self._middle_jobs())
            for heat, share in ((1.0, 0.65), (0.75, 0.8), (0.5, 0.9), (0.25, 1.0)):
                self._stage(share, [search.annealing(heat, heat - 0.25)] * 2)

    def _middle_jobs(self) -> list[Job]:
        """Each worker goes on with the grid that has served it best."""
        search = self._search
        best = [min(w.grid_values, key=w.grid_values.__getitem__, default=search.slot_sizes[0]) for w in search.workers]
        jobs = [search.untangling([size]) for size in best]
        small = len(self._problem.trains) <= _MOST_TRAINS_TO_CLOSE
        return [jobs[0], search.annealing(2.0)] if small and not self._problem.cyclic else jobs

    def _stage(
        self,
        until: float,
        jobs: list[Job],
        aside: Callable[[Budget, Bracket], Bracket] | None = None,
        until_aside_ends: bool = False,
    ) -> None:
        """Search until that share of the budget is used, with `aside` at work in a thread beside the workers."""
        if self.bracket.closed or until <= self._done or self._budget.expired():
            return
        begun, start = self._done, self.bracket
        fraction = (until - begun) / (1 - begun)
        searching, proving = (
            self._budget.share(fraction),
            self._budget.share(fraction if until_aside_ends else max(fraction, 0.3)),
        )

        def watch(best: Solution | None, done: float) -> None:
            self._watch(Bracket(best, self._search.bound), begun + done * (until - begun))
            if aside and proof.done() and (until_aside_ends and searching.timed or proof.result().closed):
                searching.end()

        with ThreadPoolExecutor(1) as pool:
            proof: Future[Bracket] = pool.submit(aside, proving, start) if aside else pool.submit(lambda: start)
            try:
                self._search.run(jobs, searching, self._work * (until - begun), watch)
                while not proof.done() and not (proving.timed and self.bracket.closed):
                    with self._budget.catching_interrupt():
                        wait([proof], timeout=0.05)
            finally:
                proving.end()
        if proof.result().closed and not self._budget.timed:
            # How far the workers had come by then is a matter of timing.
            self._search.best = proof.result().solution
        self._narrow(proof.result())
        self._done = until
        self._watch(self.bracket, until)

    def _stronger_bound(self, budget: Budget, start: Bracket) -> Bracket:
        if self._is_sum:
            return start
        seconds = budget.remaining_s() if budget.timed else self._work / 2e9
        self._load.with_throats(budget, seconds * _BOUND_WORK_A_SECOND)
        self._load.with_whole_trains(budget)
        return Bracket(start.solution, self._load.value)

    def _priced_bound(self, budget: Budget, start: Bracket) -> Bracket:
        if start.solution is None:
            return start
        bound = priced_bound(self._problem, start.solution, budget, 30 if budget.timed else 6)
        return Bracket(start.solution, round_up(bound, 1)) if math.isfinite(bound) else start

    def _close(self, budget: Budget, start: Bracket) -> Bracket:
        from capkit.models.exact import solve_exactly, worth_trying

        if self._is_sum:
            start = Bracket(start.solution, max(start.bound, self._priced_bound(budget.share(0.1), start).bound))
        if not worth_trying(self._problem, start.solution, budget):
            return start
        return solve_exactly(self._problem, budget, start, _CLOSING_NODES)


@cache
def _compile() -> None:
    """Run every kernel once on a toy, which compiles it or loads it from the cache."""
    from capkit.engine import order_kernel
    from capkit.engine.order_search import OrderSearch
    from capkit.engine.packed import pack
    from capkit.engine.throat_states import best_cycles, states, throats

    def alternative(*cells: int) -> Alternative:
        return Alternative(((0, 0),), tuple(Hold(cell, 0, 0, 0, 1) for cell in cells), (0, 0), (1, 1), (1, 1))

    ring = tuple((alternative(cell, (cell + 1) % 5),) for cell in range(5))
    toy = Problem(tuple("abcde"), ring, tuple(map(Train, range(5))), "period")
    search = Search(toy, 0)
    search.start()
    next(search.untangling([1])(search.workers[0]))
    orders = OrderSearch(pack(Problem(toy.cells, ring, toy.trains)), False, 0, search.best)
    orders.anneal(1, 1.0, 0)
    order_kernel.focus_on_stretch(orders.packed, orders.orders, 2)
    order_kernel.focus_on_all(orders.packed, orders.orders)
    graph = states(throats(toy)[0], 10)
    best_cycles(
        graph.waits, graph.following, toy_prices := throats(toy)[0].uses.sum(axis=1), float(toy_prices.max()), 1
    )


def prepare(method: str, trains: int, budget: Budget) -> None:
    """Compile and import what a method needs, then start the budget's clock."""
    _compile()
    if method != "auto" or (trains <= _MOST_TRAINS_TO_CLOSE and (budget.time_limit or math.inf) >= _SHORT_S):
        import_module("capkit.models.exact")
    budget.restart()
