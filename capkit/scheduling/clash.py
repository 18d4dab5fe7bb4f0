"""Why there is no timetable: a few trains whose windows, or places to stand, rule each other out."""

from dataclasses import replace

from capkit.core.budget import Budget
from capkit.scheduling.bracket import Bracket
from capkit.scheduling.models.exact import solve_exactly
from capkit.scheduling.problem import FOREVER, NEVER, Problem
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.search.general.search import GeneralSearch

_MOST_TRAINS = 8  # in one clash; a proof for more takes too long
_MOST_SUSPECTS = 3
_MOST_NODES = 300
_SEARCH_WORK = 5_000_000


def find_clash(problem: Problem, network: Network, budget: Budget) -> tuple[int, ...]:
    """Trains that are proven not to fit together, with none to spare as far as can be told; or none."""
    stands = [not kind.offsets.isdisjoint((-FOREVER, FOREVER)) for kind in problem.layers]
    tied = [
        index
        for index, train in enumerate(problem.trains)
        if stands[train.kind] or min(train.first_window[1], train.last_window[1]) < NEVER
    ]

    def only(trains: list[int]) -> Problem:
        own = tuple(problem.trains[train] for train in trains)
        return replace(problem, trains=own, objective="makespan", chains=(), rules=(), services=())

    def left_out(trains: list[int]) -> list[int]:
        """Those most at fault come first. There are none if the trains fit."""
        search = GeneralSearch(only(trains), network, budget.seed)
        if search.first(None, _SEARCH_WORK):
            return []
        return [trains[place] for place in search.clashing()]

    def cannot_fit(trains: list[int]) -> bool:
        if not trains or not left_out(trains):
            return False
        return solve_exactly(only(trains), budget, Bracket(None, 0), _MOST_NODES).bound == NEVER

    def due(train: int) -> int:
        return min(problem.trains[train].first_window[1], problem.trains[train].last_window[1])

    for suspect in left_out(tied)[:_MOST_SUSPECTS] if tied else ():
        near = sorted(tied, key=lambda train, s=suspect: (abs(due(train) - due(s)), train != s))[:_MOST_TRAINS]  # type: ignore[misc]
        if cannot_fit(near):
            for train in near[::-1]:
                if cannot_fit(rest := [other for other in near if other != train]):
                    near = rest
            return tuple(sorted(near))
    return ()
