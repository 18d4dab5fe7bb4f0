"""The greatest buffer that the load allows: with it added to every hold, the trains must still fit into the period."""

from collections import defaultdict
from dataclasses import replace

from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.bounds.reoccupation import with_reoccupation
from capkit.scheduling.service_rules import running
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case, Traffic
from capkit.station.formations.couplings import coupled_types
from capkit.station.variations import without_fixed_times

_THROAT_ROUNDS = 3


class Load:
    """Its bounds hold however many periods the tracks take to come round.

    `types` and `cells` are what ruled out the last buffer that was, and `needed_s` the period that it needs.
    """

    def __init__(self, case: Case) -> None:
        self._period_s = int(case.available_s)
        # Services that differ only in their names and rules put one load on the station.
        alike, coupled = defaultdict(list), coupled_types(case)
        for traffic in running(case):
            name = traffic.type if traffic.type in coupled else ""
            alike[replace(case.type_by_name[traffic.type], name=name)].append(traffic)
        mix = (Traffic(own[0].type, sum(traffic.count for traffic in own)) for own in alike.values())
        self._case = without_fixed_times(replace(case, traffic=tuple(mix)))
        self._names = {own[0].type: [traffic.type for traffic in own] for own in alike.values()}
        self.types: tuple[str, ...] = ()
        self.cells: tuple[str, ...] = ()
        self.needed_s = 0
        self._slope = 1.0
        self._set_up_s = 0.0  # of one bound, which takes seconds on a large node

    def _has_time(self, budget: Budget) -> bool:
        return not budget.expired() and budget.remaining_s() >= self._set_up_s

    def _excess_s(self, buffer_s: int, budget: Budget, work: float = 0) -> int:
        began_s = budget.elapsed_s()
        try:
            mapped = station_problem(self._case, cyclic=True, buffer_s=buffer_s)
        except InputError:  # with this buffer some portions have no way, or too many: the exact search must tell
            return self._excess_s(buffer_s // 2, budget, work) if buffer_s else 0
        problem = with_reoccupation(mapped.problem, budget)
        load = LoadBound(problem)
        self._set_up_s = budget.elapsed_s() - began_s
        if work and load.for_any_periods <= self._period_s:
            load.strengthen(budget, work)
        if load.for_any_periods > self._period_s:
            firsts = dict.fromkeys(name for kind in sorted(load.part.kinds) for name in mapped.portion_types(kind))
            self.types = tuple(name for first in firsts for name in self._names[first])
            self.cells = tuple(dict.fromkeys(problem.cells[cell] for cell in load.cells))
            self.needed_s = load.for_any_periods
        return load.for_any_periods - self._period_s

    def of_cells(self, least: int, most: int, budget: Budget) -> int:
        """No greater buffer fits. It is `least - 1` if none from `least` does."""
        low, low_excess = least, self._excess_s(least, budget)
        if low_excess > 0:
            return least - 1
        if least == most or not self._has_time(budget):
            return most
        high, high_excess = most, self._excess_s(most, budget)
        if high_excess <= 0:
            return most
        halve = False
        while high - low > 1 and self._has_time(budget):
            self._slope = (high_excess - low_excess) / (high - low)
            guess = (low + high) // 2 if halve else low + max(1, int(-low_excess / self._slope))
            guess, span = min(max(guess, low + 1), high - 1), high - low
            if (excess := self._excess_s(guess, budget)) > 0:
                high, high_excess = guess, excess
            else:
                low, low_excess = guess, excess
            halve = not halve and high - low > span / 2 and -low_excess > 2 * self._slope
        return high - 1

    def of_throats(self, least: int, most: int, budget: Budget, work: float) -> int:
        """The same, with the order in which a throat can pass trains. Each excess says how far down to try next."""
        trial = most
        for _ in range(_THROAT_ROUNDS):
            if not (least <= trial <= most and self._has_time(budget)):
                break
            excess = self._excess_s(trial, budget, work / _THROAT_ROUNDS)
            if excess > 0:
                most = trial - 1
                trial = max(least, min(most, trial - int((excess - 1) / self._slope)))
            else:
                trial += 1 + int(-excess / self._slope)
        return most
