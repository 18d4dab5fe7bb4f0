"""The shortest period of a terminal: a pattern, and a period that no pattern beats.

Three searches take turns, with twice the work in each round. One goes through every pattern shorter than the best,
and ends the run with a proof. One frees a few events of a good pattern at a time. One raises the bound by refuting
shorter periods, which takes far less work than the proof.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from capkit.core.budget import Budget, Progress
from capkit.metro.case import Rules, Service, Terminal
from capkit.metro.search.pattern import APART_S, Pattern, Problem, serial_pattern, shortest
from capkit.metro.search.space import Space

SHORTER = 1 - 2e-7  # A pattern counts as better from here: under a millisecond in an hour.
_FIRST_WORK = 10_000_000
_ROUNDS = 7  # The counted budget. The last round is half of it.
_START_SHARE = 0.25  # of a time limit, for each stricter problem that gives a start
_DISPATCHES = 60
_CLOSE = 0.85  # With the bound this near the period a proof is in reach, and gets most of the work.
_MOVE_WORK = 1_000_000  # Many small moves did better than a few thorough ones.
_WARMTH = 0.005  # A move may lengthen the period by about this share, to leave a local optimum.
_PATIENCE = 1.5  # moves for each node without a gain, before a restart
_NOISE = 0.3  # How often a move tries the tighter window first.


@dataclass
class Bracket:
    pattern: Pattern
    bound_s: float

    @property
    def proven(self) -> bool:
        return self.bound_s >= self.pattern.period_s * SHORTER

    def offer(self, pattern: Pattern) -> None:
        if pattern.period_s < self.pattern.period_s:
            self.pattern = pattern


def compile_kernels() -> None:
    """Solve a toy, so that no time limit pays for compilation."""
    toy = Problem(Terminal("", ("",), (Service("", 1, 1),), {}), Rules())
    space = Space(toy, np.random.default_rng(0))
    space.start_everywhere()
    space.find(1.0, 1000, Budget())


def search(problem: Problem, budget: Budget, progress: Progress) -> Bracket:
    """With no time limit, the pattern is never longer than the one found under stricter rules."""
    solved: dict[tuple[Rules, int], Bracket] = {}

    def solve(problem: Problem, budget: Budget) -> Bracket:
        key = problem.rules, problem.case.trains
        if key not in solved:
            solved[key] = bracket = Bracket(serial_pattern(problem), load_bound_s(problem))
            for stricter, copies in _stricter_problems(problem):
                bracket.offer(solve(stricter, budget.share(_START_SHARE)).pattern.repeated(stricter, copies))
            with budget.catching_interrupt():
                _Search(problem, bracket, budget).run(progress)
        return solved[key]

    if not problem.rules.even and np.ptp(problem.late_s) == 0 == np.ptp(problem.early_s):
        # Free arrivals differ only in their margins. With equal margins, any can stand for any other.
        problem = Problem(problem.case, replace(problem.rules, arrivals="fixed"))
    return solve(problem, budget)


def load_bound_s(problem: Problem) -> float:
    """The longest of three rounds that a period must hold: one platform's trains, all arrivals, all departures."""
    interval, count, late, early = problem.interval_s, problem.count, problem.late_s, problem.early_s
    turn = problem.turn_s + (late.min() if problem.rules.flexible else late[:, None]) + early[:, None]
    clear = np.diag(interval[1, :, 0]) + late[:, None] + (early.min() if problem.rules.flexible else early[:, None])
    cycle = (np.maximum(turn, APART_S) + np.maximum(clear, APART_S)).min(axis=1)
    bound = (count * cycle).max()
    elsewhere = ~np.eye(interval.shape[1], dtype=bool)
    for event in (0, 1):
        least = interval[event, :, event][elsewhere].min(initial=np.inf)
        bound = max(bound, count @ np.minimum(least + late + early.min(), cycle.min()))
    return float(bound)


def _stricter_problems(problem: Problem) -> list[tuple[Problem, int]]:
    """Problems whose patterns, run so many times over, are patterns of this one."""
    case, rules, stricter = problem.case, problem.rules, []
    if not rules.even:
        stricter.append((Problem(case, replace(rules, headways="even")), 1))
    if rules.flexible:
        stricter.append((Problem(case, replace(rules, arrivals="fixed")), 1))
    if (copies := math.gcd(*problem.count)) > 1 and (rules.flexible or not rules.even):
        fewer = tuple(replace(service, per_period=service.per_period // copies) for service in case.services)
        stricter.append((Problem(replace(case, services=fewer), rules), copies))
    return stricter


def _dispatch(problem: Problem, random: np.random.Generator) -> Pattern:
    """A start for free headways: on random platforms, run what can go soonest, and favour services that lag."""
    services, count = np.arange(len(problem.count)), problem.count
    platform = random.permutation(len(problem.case.platforms))[services]
    gaps_s = problem.gaps_s(platform, np.repeat([0, 1], len(services)), *[np.tile(services, 2)] * 2)
    ready_s, done = np.zeros(len(gaps_s)), np.zeros_like(count)
    hurry_s = random.random() * gaps_s.max() * count.max()
    times = np.empty((2, len(problem.home)))
    for step in range(times.size):
        moves = services + len(services) * (done % 2)
        due_s = ready_s[moves] + hurry_s * (done // 2 + 0.5) / count
        service = np.where(done < 2 * count, due_s, np.inf).argmin()
        ready_s = np.maximum(ready_s, ready_s[moves[service]] + gaps_s[moves[service]])
        times[done[service] % 2, problem.first[service] + done[service] // 2] = step / times.size
        done[service] += 1
    return Pattern(ready_s.max(), platform, problem.home, times)


class _Search:
    def __init__(self, problem: Problem, bracket: Bracket, budget: Budget) -> None:
        self.problem, self.bracket, self.budget = problem, bracket, budget
        self.random = np.random.default_rng(budget.seed)
        self.whole, self.part = Space(problem, self.random), Space(problem, self.random)
        self.current = bracket.pattern
        self.loose_nodes, self.trial_s, self.idle_moves = 6.0, math.inf, 0

    def run(self, progress: Progress) -> None:
        bracket, budget = self.bracket, self.budget
        if not self.problem.rules.even and not budget.expired():
            tries = (_dispatch(self.problem, self.random) for _ in range(_DISPATCHES))
            bracket.offer(shortest(self.problem, min(tries, key=lambda pattern: pattern.period_s)))
        self.current = bracket.pattern
        self.whole.start_everywhere()
        rounds = 0
        while not bracket.proven and not budget.expired() and (budget.timed or rounds < _ROUNDS):
            work = _FIRST_WORK * 2 ** min(rounds, _ROUNDS - 1) * (1 if budget.timed else budget.effort)
            provable = rounds == 0 or bracket.bound_s > _CLOSE * bracket.pattern.period_s
            self._prove(work * (2 if provable else 0.5))
            self._improve(work * (0.5 if provable else 2))
            self._raise_bound(work / 2)
            rounds += 1
            done = budget.used(2.0 ** (rounds - _ROUNDS))
            progress.update(done, f"period {bracket.pattern.period_s:,.0f} s, bound {bracket.bound_s:,.0f} s")

    def _prove(self, work: float) -> None:
        bracket, whole = self.bracket, self.whole
        until = whole.work + work
        while found := whole.find(bracket.pattern.period_s * SHORTER, until - whole.work, self.budget):
            if found.period_s >= bracket.pattern.period_s:
                return  # Only rounding error let it in. The other searches go on.
            bracket.pattern = self.current = found
        if whole.refuted:
            bracket.bound_s = bracket.pattern.period_s

    def _improve(self, work: float) -> None:
        """Solve a few events at a time again, and restart when that no longer shortens the period."""
        bracket, part = self.bracket, self.part
        until = part.work + work
        while part.work < until and not bracket.proven and not self.budget.expired():
            if self.idle_moves > _PATIENCE * part.nodes:
                self._restart()
            self._loosen()
            period_s = self.current.period_s * (1 + _WARMTH * self.random.exponential())
            move_ends = part.work + _MOVE_WORK + part.nodes**3
            self.idle_moves += 1
            while found := part.find(period_s, move_ends - part.work, self.budget, _NOISE):
                self.current, period_s = found, min(period_s, found.period_s) * SHORTER
                bracket.offer(found)
                if found.period_s < self.trial_s * (1 - _WARMTH / 5):
                    self.trial_s, self.idle_moves = found.period_s, 0
            # Aim at neighbourhoods of which about two in three are searched to the end.
            self.loose_nodes = min(max(2.0, self.loose_nodes * (1.03 if part.refuted else 0.94)), part.nodes)

    def _restart(self) -> None:
        """Go back to the best pattern. Under free headways any order fits any platforms, so swap two of those."""
        self.current, self.trial_s, self.idle_moves = self.bracket.pattern, math.inf, 0
        if not self.problem.rules.even:
            best, platforms = self.current, np.arange(len(self.problem.case.platforms))
            swapped = [self.random.choice(best.platform), self.random.choice(platforms)]
            platforms[swapped] = swapped[::-1]
            untied = best.times + self.random.random(best.times.shape) * APART_S / (10 * best.period_s)
            self.current = shortest(self.problem, replace(best, platform=platforms[best.platform], times=untied))

    def _loosen(self) -> None:
        """Free a stretch of time, some trains or some services, and now and then some platforms."""
        problem, random, services = self.problem, self.random, len(self.problem.count)
        times, _ = self.part.locate(self.current)
        by_service = random.random(services)
        orders = [
            (times - random.random()) % 1,
            np.tile(random.random(len(times) // 2), 2),
            np.tile(by_service if problem.rules.even else by_service[problem.home], 2),
        ]
        loose = orders[random.choice(3, p=(0.4, 0.4, 0.2))].argsort(kind="stable").argsort() < round(self.loose_nodes)
        movable = random.permutation(services) < random.choice((0, 2, 3), p=(0.7, 0.2, 0.1))
        self.part.start_near(self.current, loose, movable)

    def _raise_bound(self, work: float) -> None:
        bracket, part = self.bracket, self.part
        until, beyond_reach_s = part.work + work, math.inf
        while part.work < until and not bracket.proven and not self.budget.expired():
            period_s = bracket.bound_s + (min(beyond_reach_s, bracket.pattern.period_s) - bracket.bound_s) / 4
            part.start_everywhere()
            if found := part.find(period_s, work / 3, self.budget):
                bracket.offer(found)
            elif part.refuted:
                bracket.bound_s = period_s
            else:
                beyond_reach_s = period_s
