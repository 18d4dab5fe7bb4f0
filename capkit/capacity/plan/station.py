"""The ways that a case's trains have through the station, made once for all the trials of a plan."""

from dataclasses import replace
from functools import cached_property

from capkit.capacity.plan.proof.shapes import Paths
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case
from capkit.station.formations.links import connected
from capkit.station.variations import without_fixed_times

_MOST_PATHS_TO_PROVE = 10_000


class Station:
    """It serves any counts and rules of the case's running types."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._networks: dict[int, Network] = {}

    @cached_property
    def kinds(self) -> StationProblem:
        return station_problem(without_fixed_times(self.case), cyclic=True)

    def network(self, step_s: int) -> Network:
        if step_s not in self._networks:
            self._networks[step_s] = Network(replace(self.kinds.problem, step=step_s))
        return self._networks[step_s]

    @cached_property
    def paths(self) -> Paths | None:
        """As the exact search takes them, unless they are too many."""
        problem = self.kinds.problem
        return Paths(problem) if sum(kind.paths for kind in problem.layers) <= _MOST_PATHS_TO_PROVE else None


def together(case: Case, name: str) -> list[str]:
    """The type, and those that couplings tie to it. Their trains run all or none."""
    pairs = ((c.from_types[0], other) for c in case.couplings for other in (*c.from_types, *c.to_types))
    return next((group for group in connected(pairs) if name in group), [name])
