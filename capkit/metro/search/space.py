"""A terminal's patterns as the tree search sees them: all of them, or those near a given one."""

import math

import numpy as np
from numpy.typing import NDArray

from capkit.core.budget import Budget
from capkit.metro.search import tree as kernels
from capkit.metro.search.pattern import Floats, Ints, Pattern, Problem, shortest, twins
from capkit.metro.search.tree import DECISION, FOUND, GROUP, OPEN, PAIR, PAUSED, REFUTED, STATE, Tree

_STEP_WORK = 5_000_000  # a few hundredths of a second between looks at the clock
_CALL_WORK = 100_000  # what the Python around one search costs, in the kernel's steps
_MOST_STACK_BYTES = 200_000_000


class Space:
    """One search at a time over a problem's patterns. `work` counts the steps of all of them."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self.problem, self.random = problem, random
        self.tree = _new_tree(problem)
        self.groups, self.nodes = self.tree.groups.view(np.recarray), len(self.tree.least[0])
        self.outcome = PAUSED
        self._period_s = math.nan

    @property
    def work(self) -> int:
        return int(self.tree.state["work"])

    @property
    def refuted(self) -> bool:
        """Whether the search has shown that its space holds nothing at the period last asked for."""
        return self.outcome == REFUTED

    def start_everywhere(self) -> None:
        """Begin a search of every pattern, leaving out only copies that are shifted or renumbered."""
        problem, least = self.problem, self._order_on_platforms()
        if problem.rules.even:
            # Shifting everything by 1 / shifts of a period keeps the nodes so far as they are.
            counts = np.tile(problem.count, 2).tolist()
            shifts = counts[0]
            for node, count in enumerate(counts[1:], 1):
                least[0, node], least[node, 0] = 0, -1 / math.lcm(shifts, count)
                shifts = math.gcd(shifts, count)
        else:
            arrivals = np.arange(1, len(problem.home))
            least[0, arrivals], least[arrivals, 0] = 0, -1
        self.tree.twin[:] = problem.twin
        self._start(least, np.full(len(problem.count), OPEN), np.full(len(self.groups), OPEN))

    def start_near(self, pattern: Pattern, loose: NDArray[np.bool_], movable: NDArray[np.bool_]) -> None:
        """Begin a search that keeps the order of all nodes but the `loose`, and all platforms but the `movable`."""
        problem, groups = self.problem, self.groups
        times, train = self.locate(pattern)
        at = times[groups.node] + groups.phase
        home = np.where(groups.home == OPEN, problem.home[train], groups.home)
        service = np.where(groups.service == OPEN, problem.home[train], groups.service)
        kept = ~loose[groups.node]
        g, h = np.nonzero(problem.gaps_s(pattern.platform, groups.event, home, service) * np.outer(kept, kept))
        g, h = g[g != h], h[g != h]
        least = np.maximum(self._order_on_platforms(), times - times[:, None] - 1)
        behind = (at[h] - at[g]) % self.tree.repeat[g, h]
        u, v = groups.node[g], groups.node[h]
        np.maximum.at(least, (u, v), times[v] - times[u] - behind)
        self.tree.twin[:] = -1
        self._start(least, np.where(movable, OPEN, pattern.platform), np.where(kept, train, OPEN))

    def find(self, period_s: float, work: float, budget: Budget, noise: float = 0.0) -> Pattern | None:
        """Go on to a pattern that fits `period_s`, which may only shrink within one search."""
        until = self.work + work
        while self.outcome in (PAUSED, FOUND) and self.work < until and not budget.expired():
            replay, self._period_s = period_s != self._period_s, period_s
            step, seed = int(min(_STEP_WORK, until - self.work)), int(self.random.integers(2**31))
            self.outcome = kernels.explore(self.tree, float(period_s), replay, step, noise, seed)
            if self.outcome == FOUND:
                self.tree.state["work"] += _CALL_WORK + 100 * len(self.problem.home) ** 2 + self.nodes**3 // 2
                return shortest(self.problem, self._pattern())
        return None

    def locate(self, pattern: Pattern) -> tuple[Floats, Ints]:
        """A pattern's time for each node, and its train for each group."""
        problem, train = self.problem, np.full(len(self.groups), OPEN)
        arrivals, trains = pattern.times[0] % 1, len(problem.home)
        by_feeder = np.lexsort((arrivals, pattern.feeder))
        if not problem.rules.even:
            if problem.rules.flexible:
                train[by_feeder] = np.arange(trains)
            return pattern.times.ravel(), train
        if problem.rules.flexible:
            train[:trains] = by_feeder
        return np.concatenate([arrivals[by_feeder[problem.first]], pattern.times[1, problem.first]]), train

    def _pattern(self) -> Pattern:
        problem, tree = self.problem, self.tree
        times, trains = tree.least[tree.state["level"], 0].copy(), len(problem.home)
        if not problem.rules.even:
            feeder = problem.home[tree.train[:trains]] if problem.rules.flexible else problem.home
            return Pattern(math.inf, tree.platform.copy(), feeder, times.reshape(2, -1))
        departures = times[len(problem.count) + problem.home] + problem.phase
        arrivals = times[problem.home] + problem.phase
        if problem.rules.flexible:
            arriving = np.argsort(tree.train[:trains])
            feeder, dwell = problem.home[arriving], (departures - arrivals[arriving]) % 1
        else:
            feeder, dwell = problem.home, (departures - arrivals) % (1 / problem.count[problem.home])
        return Pattern(math.inf, tree.platform.copy(), feeder, np.array([departures - dwell, departures]))

    def _order_on_platforms(self) -> Floats:
        """Least differences that make a platform's arrivals and departures alternate, under free headways."""
        problem, least = self.problem, np.full((self.nodes, self.nodes), -4.0)
        np.fill_diagonal(least, 0)
        if not problem.rules.even:
            trains = np.arange(len(problem.home))
            last = trains + 1 == (problem.first + problem.count)[problem.home]
            least[trains, len(trains) + trains] = 0
            least[len(trains) + trains, np.where(last, problem.first[problem.home], trains + 1)] = -1.0 * last
        return least

    def _start(self, least: Floats, platform: Ints, train: Ints) -> None:
        tree = self.tree
        tree.state["level"] = tree.state["top"] = 0
        tree.state["work"] += _CALL_WORK + self.nodes**3 // 2
        tree.platform[:], tree.train[:] = platform, train
        for taken, chosen in ((tree.platform_taken, platform), (tree.train_taken, train)):
            taken[:] = 0
            taken[chosen[chosen != OPEN]] = 1
        self.outcome = PAUSED if kernels.close(least) else REFUTED
        tree.least[0], self._period_s = least, math.nan


def _new_tree(problem: Problem) -> Tree:
    """Its groups are the arrivals, and then the departures."""
    rules, services, trains = problem.rules, len(problem.count), len(problem.home)
    homes, counts = (range(services), problem.count) if rules.even else (problem.home, [1] * trains)
    arrivals = [(0, node, k, k, counts[node], 0.0) for node, k in enumerate(homes)]
    departures = [(1, len(homes) + node, *rest) for _, node, *rest in arrivals]
    train_twin = np.full(trains, -1)
    if rules.flexible and rules.even:
        arrivals = [(0, k, k, OPEN, 1, phase) for k, phase in zip(problem.home, problem.phase, strict=True)]
    elif rules.flexible:
        arrivals = [(0, train, OPEN, k, 1, 0.0) for train, k in enumerate(homes)]
        train_twin = twins(list(zip(problem.late_s[homes], problem.early_s[homes], strict=True)))
    groups = np.array(arrivals + departures, GROUP)
    size, nodes = len(groups), 2 * len(homes)
    levels = min(8 * size * size + 50, _MOST_STACK_BYTES // (8 * (nodes**2 + size)))
    return Tree(
        groups=groups,
        repeat=1 / np.lcm.outer(groups["count"], groups["count"]),
        train_home=problem.home,
        train_phase=problem.phase,
        train_twin=train_twin,
        twin=problem.twin.copy(),
        departure=len(arrivals) + (np.arange(services) if rules.even else problem.first),
        late_s=np.append(problem.late_s, problem.late_s.min()),
        early_s=np.append(problem.early_s, problem.early_s.min()),
        turn_s=problem.turn_s,
        interval_s=problem.interval_s,
        state=np.zeros(1, STATE)[0],
        least=np.empty((levels, nodes, nodes)),
        platform=np.empty(services, np.int64),
        platform_taken=np.empty(len(problem.case.platforms), np.int64),
        train=np.empty(size, np.int64),
        train_taken=np.empty(trains, np.int64),
        decisions=np.empty(levels, DECISION),
        allowed=np.empty((levels, trains), np.int64),
        table_s=np.empty((2, services + 1, 2, services + 1)),
        pairs=np.empty(size * size // 2, PAIR),
        weight=np.ones((size, size)),
    )
