"""The ways that a case's trains have through the station, made once for all the trials of a plan."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from capkit.capacity.plan.options import Options
from capkit.capacity.plan.proof.shapes import Paths
from capkit.scheduling.layers import layers_of
from capkit.scheduling.problem import CLOCK, Rule, Service
from capkit.scheduling.search.general.network import Network
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case, Traffic
from capkit.station.formations.links import connected
from capkit.station.variations import without_fixed_times

_MOST_PATHS_TO_PROVE = 10_000


class Station:
    """It serves any counts and rules of the case's running types."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._networks: dict[int, Network] = {}

    @cached_property
    def _kinds(self) -> StationProblem:
        return station_problem(without_fixed_times(self.case), cyclic=True)

    def mapped(self, case: Case, options: Options) -> StationProblem:
        """The problem of the greatest buffer."""
        kinds = replace(self._kinds, problem=replace(self._kinds.problem, periods=options.periods))
        mapped = kinds.with_traffic(case)

        def with_options(service: Service) -> Service:
            types = mapped.portion_types(mapped.problem.trains[service.trains[0]].kind)
            same_dwell = options.same_dwell or any(name in options.steady for name in types)
            return service._replace(same_dwell=same_dwell, one_platform=options.one_platform)

        def with_give(rule: Rule) -> Rule:
            give_s = options.minute_give_s.get(rule.source.type, 0) if rule.event == CLOCK else 0
            return rule._replace(least=rule.least - give_s, most=rule.most + give_s)

        problem = replace(
            mapped.problem,
            objective="buffer",
            period=options.period_s or 0,
            step=options.step_s,
            rules=tuple(map(with_give, mapped.problem.rules)),
            services=tuple(map(with_options, mapped.problem.services)),
        )
        return replace(mapped, problem=problem)

    def network(self, step_s: int) -> Network:
        if step_s not in self._networks:
            self._networks[step_s] = Network(replace(self._kinds.problem, step=step_s))
        return self._networks[step_s]

    @cached_property
    def paths(self) -> Paths | None:
        """As the exact search takes them, unless they are too many."""
        problem = self._kinds.problem
        return Paths(problem) if sum(layers_of(kind).paths for kind in problem.kinds) <= _MOST_PATHS_TO_PROVE else None

    def buffered(self, traffic: Iterable[Traffic], buffer_s: int) -> StationProblem:
        """The problem of the least period for these trains, with no rule of service."""
        bare = without_fixed_times(replace(self.case, traffic=tuple(traffic)))
        return station_problem(bare, cyclic=True, buffer_s=buffer_s)


def together(case: Case, name: str) -> list[str]:
    """The type, and those that couplings tie to it. Their trains run all or none."""
    pairs = ((c.from_types[0], other) for c in case.couplings for other in (*c.from_types, *c.to_types))
    return next((group for group in connected(pairs) if name in group), [name])
