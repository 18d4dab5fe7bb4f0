"""From a repeating service to its greatest buffer and a bound: one worker searches while the other proves.

They work in rounds that double in length, and meet only between rounds, so that a seed gives one answer.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import count

import pandas as pd

from capkit.capacity.plan.bounds import Load
from capkit.capacity.plan.proof.prover import Prover
from capkit.capacity.plan.proof.tree import CANNOT_FIT, UNKNOWN
from capkit.capacity.plan.question import Question
from capkit.capacity.plan.station import Station, together
from capkit.core import workers
from capkit.core.budget import Budget
from capkit.scheduling.problem import Solution
from capkit.scheduling.search.general.search import GeneralSearch
from capkit.scheduling.search.general.settings import FOR_BUFFERS, Settings
from capkit.scheduling.search.workers import STEP
from capkit.scheduling.service_rules import running
from capkit.station.case import Case, Cell, Lock, Route, Stop, Traffic, TrainType

WORK = 1e9  # for each worker by default, for some twenty trains
_FIRST_ROUND, _LONGEST_ROUND = 1e6, 2e9
_PATIENCE = 60_000  # for each pair of trains: work without gain after which the search starts afresh
_MOST_TRAINS_TO_PROVE = 80
_MOST_TRAINS_TO_PROVE_ALONE = 30  # with more, the second worker spends half its time searching
_MOST_PARTS = 4
_CORES_WORK = 2e7
_THROAT_WORK = 1.5  # in the load bound's units, for each of ours
_THROATS_FROM = 1e8


def default_work(case: Case, budget: Budget) -> float:
    return budget.effort * WORK * min(1.75, max(1, case.trains / 25))


class _Climber:
    """A search that raises its own buffer step by step, and starts afresh when it is stuck."""

    def __init__(self, search: GeneralSearch, trains: int) -> None:
        self._search, self._patience = search, _PATIENCE * trains**2.0
        self._reached, self._idle = -1, 0.0

    def take(self, start: Solution) -> None:
        self._search.take(start)
        self._reached, self._idle = max(-1, start.value), 0

    def climb(self, floor: int, most: int, work: float, budget: Budget) -> Solution | None:
        search, best, until = self._search, None, self._search.work + work
        while search.work < until and self._reached < most and not budget.expired():
            before = search.work
            search.aim(most, max(floor, self._reached + 1))
            if found := search.search(min(STEP, until - before, self._patience / 4)):
                self._reached, self._idle, best = found.value, 0, better(best, found)
            elif self._idle < self._patience:
                self._idle += search.work - before
            else:
                search.scatter()
                self._reached, self._idle, self._patience = -1, 0, self._patience * 1.1
        return best


def better(one: Solution | None, other: Solution | None) -> Solution | None:
    return other if one is None or (other is not None and other.value > one.value) else one


class Planner:
    """Looks for buffers from `least` to `most`. No buffer above `bound` fits, unless that is still `most`.

    That is for the options' number of periods, and `load_bound` for any number.

    `binding` names the types whose trains gave the bound.
    """

    def __init__(self, question: Question, seed: int, least: int = 0, most: int | None = None) -> None:
        self.question, self._seed, self._least = question, seed, least
        self._trains = len(question.mapped.problem.trains)
        self.best: Solution | None = None
        self.bound = self.load_bound = question.period_s if most is None else most
        self.binding: tuple[str, ...] = ()
        self._load = Load(question.case)
        self._provers: dict[tuple[str, ...], Prover] = {}  # by their types, which are none for the whole service
        self._stride = 0
        self.spent = 0.0

    @property
    def wanted(self) -> int:
        return self.best.value + 1 if self.best else self._least

    @property
    def closed(self) -> bool:
        return self.wanted > self.bound

    @property
    def is_ruled_out(self) -> bool:
        """Whether it is proven that no buffer fits in the options' number of periods."""
        return self.closed and self.best is None

    def timetable(self) -> pd.DataFrame | None:
        """The best so far. The checker has not seen it yet."""
        return self.question.mapped.timetable(self.best) if self.best else None

    def new_search(self, number: int, settings: Settings | None = None) -> GeneralSearch:
        network = self.question.station.network(self.question.options.step_s)
        own = settings or FOR_BUFFERS[number % len(FOR_BUFFERS)]
        return GeneralSearch(self.question.mapped.problem, network, (self._seed, number), own)

    @cached_property
    def _climbers(self) -> list[_Climber]:
        return [_Climber(self.new_search(number), self._trains) for number in range(2)]

    def widest(self, sketch: Solution, least: int) -> Solution | None:
        """The same routes in the same order, with the greatest buffer from `least` on."""
        search = self.new_search(0)
        search.aim(self.bound, least)
        return search.retimed(sketch) if least <= self.bound else None

    def start_from(self, sketch: pd.DataFrame | Solution | None, kept_s: int = 0) -> None:
        """Its order may allow more than the buffer that it kept. If it does not fit, the search first mends it."""
        if sketch is None:
            return
        if isinstance(sketch, pd.DataFrame):
            sketch = self.question.mapped.sketch(sketch, self.question.period_s, kept_s)
        found = self.widest(sketch, self.wanted)
        self.best = found or self.best
        self._climbers[0].take(found or replace(sketch, value=-1))

    def bound_by_load(self, budget: Budget) -> None:
        if not self.closed:
            self._by_load(self._load.of_cells(self.wanted, self.bound, budget))

    def _by_load(self, bound: int) -> None:
        if bound < self.bound:
            self.bound = self.load_bound = bound
            self.binding = self._load.types

    def never_fits(self, budget: Budget) -> bool:
        """Whether it is proven that the trains do not fit, however many periods their tracks take to come round."""
        if not self.is_ruled_out or self.load_bound < self._least:
            return self.load_bound < self._least
        paths, once = self.question.station.paths, self.question.with_options(periods=1).mapped.problem
        if paths is None or len(once.trains) > _MOST_TRAINS_TO_PROVE:
            return False
        return Prover(paths, once, self._seed, cores_only=True).decide(self._least, _CORES_WORK, budget) == CANNOT_FIT

    def solve(
        self, budget: Budget, work: float, prove: bool = True, watch: Callable[[float], None] = lambda done: None
    ) -> None:
        """Until the bracket is closed, or the work is done. A budget with a time limit takes the place of the work."""
        throats_tried = not prove
        for number in count():
            left = float("inf") if budget.timed else work - self.spent
            if self.closed or budget.expired() or left <= 0:
                return
            piece = min(_FIRST_ROUND * 2.0**number, _LONGEST_ROUND)
            piece = left if left < 2 * piece else piece
            first = partial(self._climbers[0].climb, self._least, self.bound, piece, budget)
            second: Callable[[], Solution | None]
            second = partial(self._prove if prove else self._find, self.wanted, piece, budget)
            if not throats_tried and piece >= _THROATS_FROM:
                second, throats_tried = partial(self._bound_by_throats, self.wanted, piece, budget), True
            for found in workers.together([first, second], budget, lambda: watch(budget.used(self.spent / work))):
                self.best = better(self.best, found)
            self.spent += piece

    def _bound_by_throats(self, wanted: int, work: float, budget: Budget) -> None:
        self._by_load(self._load.of_throats(wanted, self.bound, budget, _THROAT_WORK * 8 * work))

    def _find(self, wanted: int, work: float, budget: Budget) -> Solution | None:
        """With little work, the exact search still finds what the general one misses in a small service."""
        if self._trains <= _MOST_TRAINS_TO_PROVE_ALONE:
            return self._prove(wanted, work, budget, parts=False)
        return self._climbers[1].climb(self._least, self.bound, work, budget)

    def _prove(self, wanted: int, work: float, budget: Budget, parts: bool = True) -> Solution | None:
        self._provers = self._provers or self._new_provers(parts)
        whole = self._provers.get(())
        found, share = None, work / (1 if self._trains <= _MOST_TRAINS_TO_PROVE_ALONE else 2)
        if whole and self._trains <= _MOST_TRAINS_TO_PROVE_ALONE:
            trying = share / 5 if parts else share
            share -= trying
            while wanted <= self.bound and trying > 0 and not budget.expired():
                outcome = whole.decide(wanted, trying, budget)
                trying -= whole.work
                if outcome == CANNOT_FIT:
                    self.bound, self.binding = wanted - 1, ()
                elif outcome == UNKNOWN or whole.found is None:
                    break
                else:
                    found = better(found, self.widest(whole.found, self._least))
                    wanted = 1 + max(whole.fits, found.value if found else 0)
        self._lower_the_bound(wanted, share, budget)
        found = better(found, self.widest(whole.found, self._least) if whole and whole.found else None)
        if (not whole or self._trains > _MOST_TRAINS_TO_PROVE_ALONE) and wanted <= self.bound:
            found = better(found, self._climbers[1].climb(self._least, self.bound, work / 2, budget))
        return found

    def _lower_the_bound(self, wanted: int, work: float, budget: Budget) -> None:
        """A proof takes far longer for each second less. So go down in strides, and shorten them as it gets dear."""
        self._stride = self._stride or max(1, (self.bound - wanted) // 2)
        while wanted <= self.bound and work > 0 and not budget.expired():
            trial = max(wanted, self.bound + 1 - self._stride)
            hopeful = [(types, prover) for types, prover in self._provers.items() if prover.fits < trial]
            for place, (types, prover) in enumerate(hopeful):
                allowed = work * (0.7 if place == 0 else 0.4) / (2 if self._stride > 1 else 1)
                outcome = prover.decide(trial, allowed, budget)
                work -= prover.work
                if outcome == CANNOT_FIT:
                    self.bound, self.binding = trial - 1, types
                    self._provers = {types: prover} | self._provers  # It is the first to try next time.
                    self._stride = self._stride * 2 if prover.work < allowed / 16 else self._stride
                    break
            else:
                if trial == self.bound:
                    return
                self._stride = max(1, (self.bound + 1 - trial) // 3)

    def _new_provers(self, parts: bool) -> dict[tuple[str, ...], Prover]:
        """Leaving trains out only relaxes. The parts to try are the types that cannot avoid some cell."""
        question, case = self.question, self.question.case
        mix, paths = running(case), question.station.paths
        if paths is None:
            return {}
        cells: dict[str, set[int]] = {traffic.type: set() for traffic in mix}
        for kind in {train.kind for train in question.mapped.problem.trains}:
            for name in together(case, question.mapped.types[kind]):
                cells.get(name, set()).update(paths.certain_cells[kind])
        sharing = {tuple(name for name in cells if cell in cells[name]) for cell in set().union(*cells.values())}
        largest = [part for part in sharing if not any(set(part) < set(other) for other in sharing)]
        largest.sort(key=lambda part: (-sum(t.count for t in mix if t.type in part), part))
        provers = {}
        for types in dict.fromkeys([*largest[: _MOST_PARTS if parts else 0], tuple(cells)]):
            part = replace(case, traffic=tuple(t for t in mix if t.type in types))
            if part.trains * question.options.periods <= _MOST_TRAINS_TO_PROVE:
                prover = Prover(paths, replace(question, case=part).mapped.problem, self._seed)
                provers[types if len(types) < len(mix) else ()] = prover
        return provers


@cache
def compile_kernels() -> None:
    """Run every kernel once on a toy, which compiles it or loads it from the cache."""
    routes = (Route("in", "A", "1", 1, (Lock("1", 1, 1),)), Route("out", "1", "A", 1, (Lock("1", 1, 1),)))
    types = (TrainType("T", "A", "A", (Stop(1, 2),)),)
    toy = Case("toy", 1, (Cell("1", "track"),), routes, types, (Traffic("T", 2),), period_s=60)
    Planner(Question(Station(toy), toy), 0).solve(Budget(), _FIRST_ROUND)
