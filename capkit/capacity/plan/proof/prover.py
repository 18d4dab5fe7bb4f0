"""The exact search on one set of trains, run in steps short enough for Ctrl-C."""

import numpy as np

from capkit.capacity.plan.proof import tree
from capkit.capacity.plan.proof.pattern import pattern_of
from capkit.capacity.plan.proof.shapes import Paths
from capkit.core.budget import Budget
from capkit.core.compiled import random_state
from capkit.scheduling.problem import Problem, Solution

_STEP = 3_000_000  # a unit of work takes a few nanoseconds
_MOST_TREE_ENTRIES, _MOST_DEPTH = 12_000_000, 4_000


class Prover:
    """`fits` is the greatest buffer at which the trains are known to fit, as `found` does, if some rules are let go.

    With `any_station`, they hold no cells, so that only their rules can stand in the way.
    What does not fit with `cores_only` fits in no number of periods.
    """

    def __init__(
        self, paths: Paths, problem: Problem, seed: int, any_station: bool = False, cores_only: bool = False
    ) -> None:
        self._paths, self._shapes, self._pattern = paths, paths.shapes, pattern_of(paths, problem, cores_only)
        if any_station:
            self._shapes = self._shapes._replace(parts=np.zeros_like(self._shapes.parts))
        self._failures, self._random = np.ones(len(problem.trains)), random_state(seed, 7)
        self.fits, self.work = -1, 0
        self.found: Solution | None = None

    def decide(self, buffer_s: int, work: float, budget: Budget) -> int:
        """FITS, CANNOT_FIT or UNKNOWN. A few short searches come first, to learn which trains bind."""
        pattern, trains = self._pattern, len(self._pattern.group)
        size, ways = int(pattern.variable.max()) + 1, int((pattern.groups["high"] - pattern.groups["low"]).max())
        depth = max(2, min(_MOST_DEPTH, _MOST_TREE_ENTRIES // (size**2 + trains * ways // 8)))
        nodes = tree.Tree(
            most=np.empty((depth, size, size), np.int64),
            alive=np.empty((depth, trains, ways), np.bool_),
            chosen=np.empty((depth, trains), np.int64),
            branches=np.empty((depth, 4), np.int64),
            failures=self._failures,
            state=np.zeros(8, np.int64),
            score=np.zeros(1),
            random=self._random,
        )
        outcome = tree.UNKNOWN
        for share in (0.01, 0.03, 0.07, 0.15, 0.3, 1):
            self._failures[:] = 1 + self._failures * (20 / self._failures.max())
            afresh = True
            while (
                outcome == tree.UNKNOWN and (left := share * work - nodes.state[tree.WORK]) > 0 and not budget.expired()
            ):
                outcome = tree.explore(self._shapes, pattern, nodes, buffer_s, int(min(_STEP, left)) + 1, afresh)
                afresh = False
        self.work = 50_000 + int(nodes.state[tree.WORK])
        if outcome == tree.FITS and pattern.groups["low"][0] < pattern.groups["high"][0]:
            at = nodes.state[tree.DEPTH]
            times = pattern.offset - nodes.most[at, :, 0][pattern.variable]
            chosen = nodes.chosen[at]
            by_event = np.take_along_axis(times[:-1], self._paths.slots[chosen], axis=1)
            self.found = Solution(chosen - pattern.groups["low"][pattern.group], by_event, buffer_s)
            self.fits = buffer_s
        return outcome
