"""The three methods, each from a problem to a bracket."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from capkit.core.budget import Budget
from capkit.core.workers import together
from capkit.scheduling.bounds.line import lines
from capkit.scheduling.bounds.load import LoadBound, Part, round_up
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.bounds.sums import priced_bound, trains_alone
from capkit.scheduling.bracket import Bracket
from capkit.scheduling.problem import NEVER, Alternative, Hold, Problem, Solution, Train
from capkit.scheduling.search.general.settings import PATIENT, RESTLESS
from capkit.scheduling.search.grid.jobs import Grids
from capkit.scheduling.search.stages import stages, suits_the_grid
from capkit.scheduling.search.workers import Job, Search

METHODS = ("auto", "milp", "schedule-and-fix")

_WORK_A_TRAIN = 16_800_000  # for each worker by default: about ten seconds for 200 trains
_SOME_WORK, _MOST_WORK = 1_000_000_000, 3_400_000_000
_WORK_A_SECOND = 3e8  # of a worker
_BOUND_PACE, _BOUND_UNTIL = 2.5, 0.6  # the bound's work for each of a worker's, and until what share of the budget
_HURRIED_BOUND_SHARE = 0.4  # of a worker's work, where a second taken from the search costs more than it proves
_MOST_PATHS_IN_A_HURRY = 200  # with more, to set up the states would take all that time
_STOPS_OF_A_NODE = 3  # a train that shunts within one station has two
_SHORT_S = 2.0  # with less time than this, Pyomo and a race between grids cost more than they give
_LITTLE_EFFORT = 0.25  # likewise, with counted work
_MOST_TRAINS_TO_CLOSE = 30
_MOST_TRAINS_STARTED_TWICE = 2_000
_LEAST_SHARE_ASIDE = 0.3  # prices may run on beyond their stage, since half of them is worth little
_PRICING_ROUNDS = 6
_MILP_NODES = 20_000

Aside = Callable[[Budget, Bracket], Bracket]
Watch = Callable[[Bracket, float], None]  # hears the bracket so far, and the share of the budget used


class Solver:
    """`part` has the kinds and cells that prove the strongest bound, once `solve` has run. `clash` has trains that are
    proven not to fit together, where that is why there is no timetable. `proven` is a bound that is known already.
    """

    def __init__(
        self, problem: Problem, budget: Budget, watch: Watch = lambda bracket, done: None, proven: int = 0
    ) -> None:
        self._problem, self._budget, self._watch = problem, budget, watch
        self._listed = listed = with_reoccupation(problem, budget)
        self._is_sum = problem.objective == "sum"
        self._load = LoadBound(listed)
        self._search = Search(problem, budget)
        self._search.bound = trains_alone(listed) if self._is_sum and self._load.value < NEVER else self._load.value
        self._search.bound = max(self._search.bound, proven)
        work = _WORK_A_TRAIN * len(problem.trains)
        self._work = budget.effort * min(_MOST_WORK, max(min(_SOME_WORK, 3 * work), work))
        self._done = 0.0
        self._proving: Iterator[None] | None = None if self._is_sum else self._prove()
        self.clash: tuple[int, ...] = ()
        self._time_prices: tuple[NDArray[np.float64], float] | None = None

    @property
    def part(self) -> Part:
        return self._load.part

    @property
    def for_any_periods(self) -> int:
        """A bound that holds however many periods the tracks take to come round."""
        return min(self._load.for_any_periods, self._search.bound) if self._problem.cyclic else self._search.bound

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
                if sketch is not None and len(self._problem.trains) <= _MOST_TRAINS_STARTED_TWICE:
                    self._search.start()  # a sketch from another layout may use none of this one's new routes
                self._watch(self.bracket, 0.0)
                if self._search.best is None and not self._problem.cyclic and not self._listed.origins:
                    self._look_for_clash()
                self._milp() if method == "milp" else self._auto()
        self._watch(self.bracket, 1.0)
        return self.bracket

    def _narrow(self, bracket: Bracket) -> None:
        self._search.offer(bracket.solution)
        best = self._search.best
        # A bound above a timetable in hand is a solver's numerical fault, and is dropped.
        if best is None or bracket.bound <= best.value:
            self._search.bound = max(self._search.bound, bracket.bound)

    def _look_for_clash(self) -> None:
        from capkit.scheduling.clash import find_clash

        self.clash = find_clash(self._problem, self._search.network, self._budget.share(0.3))
        if self.clash:
            self._search.bound = NEVER

    def _milp(self) -> None:
        from capkit.scheduling.models.exact import solve_exactly

        model = self._problem if self._listed.origins else self._listed
        self._narrow(solve_exactly(model, self._budget, self.bracket, _MILP_NODES, retime=self._search.retimed))

    def _schedule_and_fix(self) -> None:
        from capkit.scheduling.models.schedule_and_fix import schedule_and_fix

        problem, search = self._problem, self._search
        found = schedule_and_fix(problem, search.network, self._budget, lambda done: self._watch(self.bracket, done))
        if found and problem.rules:
            search.start(found)
        else:
            search.offer(found)

    @cached_property
    def _grids(self) -> Grids | None:
        """None where the grid does not apply."""
        if self._listed.origins or not suits_the_grid(self._search):
            return None
        return Grids(self._search, self._listed, self._load.prices)

    def _auto(self) -> None:
        """Each stage names the share of the budget at which it ends."""
        if self._budget.expired():
            return
        self._searching_s = max(1e-9, self._budget.remaining_s())
        if len(self._problem.trains) <= _MOST_TRAINS_TO_CLOSE:
            self._search_then_close()
            return
        aside: Aside | None = self._priced_bound if self._is_sum else None
        for until, jobs in stages(self._search, self._grids, _is_hurried(self._budget)):
            self._stage(until, jobs, aside)
            if aside and self._time_prices and self._grids:
                self._grids.price_time(*self._time_prices)
            aside = None

    def _search_then_close(self) -> None:
        search = self._search
        jobs = [search.placing(RESTLESS), search.placing(PATIENT)]
        self._stage(0.02, jobs, self._priced_bound if self._is_sum else None)
        self._stage(0.1, jobs if self._is_sum else [search.afresh, search.placing(PATIENT)])
        if not (self.bracket.closed or _is_hurried(self._budget) or self._listed.origins):
            from capkit.scheduling.models.exact import close, worth_trying

            if worth_trying(self._listed, search.best, self._budget):
                self._stage(0.9, jobs, partial(close, self._listed, search.retimed), until_aside_ends=True)
        for until in (0.4, 0.7, 1.0):
            self._stage(until, jobs)

    def _stage(self, until: float, jobs: list[Job], aside: Aside | None = None, until_aside_ends: bool = False) -> None:
        """Search until that share of the budget is used, with `aside` or else the states at work in another thread."""
        if self.bracket.closed or until <= self._done or self._budget.expired():
            return
        search, begun, start = self._search, self._done, self.bracket
        fraction = (until - begun) / (1 - begun)
        both = self._budget.share(1)
        searching = both.share(fraction)
        proving = both.share(max(fraction, _LEAST_SHARE_ASIDE) if aside else fraction)
        proof = start

        def prove() -> None:
            nonlocal proof
            proof = (aside or partial(self._stronger_bound, until))(proving, start)
            if proof.closed or (until_aside_ends and searching.timed):
                searching.end()

        def watch() -> None:
            best = search.leader.best
            proven = 0 if self._is_sum or (best and self._load.value > best.value) else self._load.value
            now = Bracket(best, max(search.bound, proven))
            if searching.timed and now.closed:
                both.end()
            self._watch(now, begun + min(1.0, search.workers[0].done) * (until - begun))

        threads = [prove, *search.stage(jobs, searching, self._work * (until - begun))]
        together(threads, both, watch, len(threads))
        search.gather()
        if proof.closed and not self._budget.timed:
            # How far the workers had come by then is a matter of timing.
            search.best = proof.solution
        self._narrow(proof)
        self._done = 1 - max(1e-3, self._budget.remaining_s() / self._searching_s) if self._budget.timed else until
        self._watch(self.bracket, self._done)

    def _prove(self) -> Iterator[None]:
        """All the work on the load bound, with a pause wherever a stage may end."""
        budget, load, hurried = self._budget, self._load, _is_hurried(self._budget)
        if not hurried or any(len(kind.stays) >= _STOPS_OF_A_NODE for kind in self._problem.layers):
            for line in lines(self._problem, budget):
                load.with_line(line)
                yield
        if not hurried:
            load.with_whole_trains(budget)
            yield
        work, before = budget.remaining_s() * _WORK_A_SECOND if budget.timed else self._work, load.part
        search_needs_it = budget.timed and hurried and len(self._problem.trains) > _MOST_TRAINS_TO_CLOSE
        share = _HURRIED_BOUND_SHARE if search_needs_it else _BOUND_PACE * _BOUND_UNTIL
        if not search_needs_it or len(self._listed.alternatives) <= _MOST_PATHS_IN_A_HURRY:
            yield from load.turns(budget, share * work)
        if hurried or load.part != before:
            load.with_whole_trains(budget, hurried)

    def _stronger_bound(self, until: float, stage: Budget, start: Bracket) -> Bracket:
        if self._proving is None:
            return start
        allowed = math.inf if stage.timed or until > _BOUND_UNTIL else _BOUND_PACE * until * self._work
        for _ in self._proving:
            if stage.expired() or self._load.work >= allowed or Bracket(start.solution, self._load.value).closed:
                break
        return Bracket(start.solution, self._load.value)

    def _priced_bound(self, budget: Budget, start: Bracket) -> Bracket:
        if start.solution is None or self._listed.origins:
            return start
        rounds = 2 * _PRICING_ROUNDS if budget.timed else _PRICING_ROUNDS
        bound, prices, spacing_s = priced_bound(self._listed, start.solution, budget, rounds)
        if not math.isfinite(bound):
            return start
        self._time_prices = prices, spacing_s
        return Bracket(start.solution, round_up(bound, 1))


def _is_hurried(budget: Budget) -> bool:
    return budget.effort < _LITTLE_EFFORT if budget.time_limit is None else budget.time_limit < _SHORT_S


@cache
def _compile() -> None:
    """Run every kernel once on a toy, which compiles it or loads it from the cache."""
    from capkit.scheduling.bounds.graph import Graph
    from capkit.scheduling.bounds.moves import Choice, moves_of

    def alternative(*cells: int) -> Alternative:
        return Alternative(((0, 0),), tuple(Hold(cell, 0, 0, 0, 1) for cell in cells), (0, 0), (1, 1), (1, 1))

    ring = tuple((alternative(cell, (cell + 1) % 5),) for cell in range(5))
    toy = Problem(tuple("abcde"), ring, tuple(map(Train, range(5))), "period")
    search = Search(toy, Budget())
    search.start()
    search.workers[0].begin(search.best)
    steps = Grids(search, toy, np.zeros(5)).untangling([1])(search.workers[0])
    next(steps), next(steps)
    if moves := moves_of(toy, Choice(tuple(range(5)), frozenset(range(5)))):
        graph = Graph(moves)
        graph.prove(np.ones(graph.width), Budget())
        graph.remember_more()


def prepare(method: str, trains: int, budget: Budget) -> None:
    """Compile and import what a method needs, then start the budget's clock."""
    _compile()
    if method != "auto" or (trains <= _MOST_TRAINS_TO_CLOSE and not _is_hurried(budget)):
        import_module("capkit.scheduling.models.exact")
    budget.restart()
