"""The general search on one timetable: its arrays, and its way to and from solutions."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Ints, Records
from capkit.core.compiled import random_state
from capkit.core.vectors import LANES
from capkit.scheduling.problem import CLOCK, NEVER, Event, Problem, Service, Solution
from capkit.scheduling.search.general import walk as arrays
from capkit.scheduling.search.general.kernel import run
from capkit.scheduling.search.general.network import FAR, Network
from capkit.scheduling.search.general.placing import BARRED
from capkit.scheduling.search.general.settings import RESTLESS, Settings
from capkit.scheduling.search.general.walk import BEST, NOBODY, WEIGHTS, Orders, Scratch, Walk

_GOALS = {"makespan": arrays.MAKESPAN, "period": arrays.PERIOD, "buffer": arrays.BUFFER, "sum": arrays.SUM}
_NO_VALUE = 2**62
_ROOM, _MORE_ROOM = 1.15, 1.1  # the first span over the least, and its growth while the trains do not fit
_MOST_ROOM = 200  # beyond this, more room is not what the trains lack
_ROUNDS_OF_ROOM = 8_000  # the work for each event before the span grows
_EVENNESS, _LOAD_MEMORY = 8, 0.9  # a cell's price goes with this power of its load, which is averaged over the calls
_NOISES = 4096


class GeneralSearch:
    """It looks for values from `worst` to `enough`, and knows that none is better than that.

    A `Network` may be shared by all problems of the same kinds.
    """

    def __init__(
        self,
        problem: Problem,
        network: Network,
        seed: int | tuple[int, ...] = 0,
        settings: Settings = RESTLESS,
        enough: int = 0,
        worst: int | None = None,
    ) -> None:
        self._problem, self._network, self._settings = problem, network, settings
        self._random = np.random.default_rng(seed)
        self._walk = _walk(problem, network, random_state(int(self._random.integers(2**62))))
        self._pad = _scratch(network, self._walk, self._random)
        self._movers = np.zeros(len(problem.trains), np.int64)
        nodes = self._walk.times.size
        self._orders = Orders(
            np.zeros(64 * nodes, arrays.ARC),
            np.full(nodes, NOBODY),
            np.zeros(nodes, np.int64),
            np.zeros(nodes, np.int64),
            *np.zeros((2, 2, nodes), np.int64),
        )
        self._loads = np.zeros(network.cells)
        self._state = state = self._walk.state[0]
        scale_s, weights = network.typical_hold_s, network.arrays.moves["weight"]
        state["goal"], state["step"], state["fade"] = _GOALS[problem.objective], problem.step, 1
        state["periods"] = problem.periods
        state["unit"] = problem.step if problem.objective == "buffer" else problem.unit
        for name in ("growth", "decay", "jumps", "bystanders", "pause", "patience"):
            state[name] = getattr(settings, name)
        for name in ("clash", "noise", "nearly", "margin"):
            state[name] = getattr(settings, name) * scale_s
        state["look_step"] = settings.step * scale_s
        self._weight = state["boost"] = 1.0
        if problem.objective == "sum":
            self._weight = weights.mean() * self._walk.trains["events"][:-1].mean()
        self._longest = FAR
        if problem.objective == "period":
            state["shortest_period"], self._longest = problem.period_range[0], min(FAR, problem.period_range[1])
        state["longest_span"] = _NO_VALUE if problem.objective == "sum" else self._longest
        self.aim(enough, worst)
        self.scatter()

    def aim(self, enough: int, worst: int | None = None) -> None:
        """Forget the best so far, and look for values in this range."""
        state, goal = self._state, self._problem.objective
        state["enough"], state["found"], state["best"], state["kept_value"] = enough, 0, _NO_VALUE, _NO_VALUE
        if goal == "buffer":
            state["target"] = state["buffer"] = worst or 0
        else:
            state["target"] = min(_NO_VALUE if worst is None else worst, state["longest_span"])
        self._is_new = True

    def scatter(self) -> None:
        """Start afresh, with no train placed."""
        walk, problem = self._walk, self._problem
        walk.trains["rank"], walk.trains["lifted"][:-1], self._state["placed"] = NOBODY, 1, 0
        walk.weights[:], walk.rules["weight"] = 0, 0
        due = max([0, *(rule.least for rule in problem.all_rules if rule.event == CLOCK and not problem.cyclic)])
        is_span = problem.objective in ("makespan", "period")
        self._least_span = self._state["enough"] if is_span and self._state["enough"] else due + self._least_load_s()
        self._set_span(_ROOM * self._least_span)

    def take(self, sketch: Solution, frozen: int = 0) -> None:
        """Go on from a timetable that may have clashes, or lack trains. So many of the first keep their places.

        A cyclic sketch has its period for its value, or else NEVER.
        """
        walk, problem, net = self._walk, self._problem, self._network
        self.scatter()
        known = np.flatnonzero(sketch.choices >= 0)
        times = sketch.times - sketch.times % problem.step
        for train in known.tolist():
            kind = problem.trains[train].kind
            numbers = net.kinds[kind].numbers(sketch.choices[train])
            walk.move[train, : len(numbers)] = numbers
        layers = walk.trains["first_layer"][known, None] + np.arange(walk.move.shape[1])
        walk.move[known] += net.arrays.layers["first_move"].take(layers, mode="clip")
        walk.time[known, : times.shape[1]] = times[known, : walk.time.shape[1]]
        if problem.objective == "period" and sketch.value < NEVER:
            self._state["span"], self._state["period"] = sketch.value, sketch.value * problem.periods
        elif problem.objective != "buffer" and len(known):
            last_s = int(times[known].max()) + 2 * problem.reach + 1
            self._set_span(2 * last_s if problem.objective == "sum" else last_s)
        period = self._state["period"]
        for rule in problem.all_rules if period else ():
            # Trains that follow each other at an interval are brought into the same round of the clock.
            if rule.event != CLOCK and not (rule.wraps or rule.laps or rule.at_entry):
                late_s = self._time_of(rule.others[0]) - self._time_of(rule.event) - (rule.least + rule.most) // 2
                walk.time[rule.others[0].train] -= (late_s + period // 2) // period * period
        for service in problem.services:
            first, *others = _in_all_periods(problem, service.trains)
            if (
                others
                and (service.same_dwell or service.one_platform)
                and not self._are_alike([first, *others], sketch)
            ):
                walk.move[others] = walk.move[first]
                walk.time[others] = walk.time[others, :1] + walk.time[first] - walk.time[first, 0]
                known = known if first in known else np.setdiff1d(known, others)
        walk.order[: len(known)] = known[np.argsort(walk.time[known, 0] % (period or NEVER), kind="stable")]
        walk.trains["rank"][known], walk.trains["lifted"][known], self._state["placed"] = 0, 0, len(known)
        walk.trains["frozen"][:frozen] = 1
        self._is_new = True

    def _time_of(self, event: Event) -> int:
        slots = self._network.arrays.moves["slot"].take(self._walk.move[event.train], mode="clip")
        return int(self._walk.time[event.train, np.argmax(slots == event.slot)])

    def _are_alike(self, own: list[int], sketch: Solution) -> bool:
        """Whether a service's trains share all that they must."""
        walk, net = self._walk, self._network.arrays
        if sketch.choices[own].min() < 0:
            return False
        service, events = walk.services[walk.trains["service"][own[0]]], walk.trains["events"][own[0]]
        moves = net.moves[walk.move[own, :events]]
        shared = [moves["slot"]]
        if service["same_dwell"]:
            shared.append(np.diff(walk.time[own, :events]))
        if service["one_platform"]:
            shared.append(net.stays["track"][moves["target"]])
        return not any(np.ptp(values, axis=0).any() for values in shared)

    def retimed(self, sketch: Solution) -> Solution | None:
        """The best times for the sketch's routes and order, if they reach the target."""
        self.take(sketch)
        return self.search(0)

    def search(self, work: float, done: float = 0.0) -> Solution | None:
        """A timetable that is better than all before, if so much work finds one. `done` is the share of all work."""
        state, found, until = self._state, int(self._state["found"]), self.work + work
        settings, scale_s = self._settings, self._network.typical_hold_s
        state["cut"] = scale_s * (settings.cut * (1 - done) + settings.last_cut * done)
        state["heat"] = scale_s * settings.heat * (1 - done) * self._weight
        if found and self._problem.objective == "sum":  # before that, the pull would only keep the trains from fitting
            state["lateness"] = settings.lateness / max(1e-9, self._weight)
            state["span"] = max(state["span"], 2 * self._walk.times.max())
        while True:
            needs_room = state["target"] >= self._longest and self._problem.objective != "buffer" and not state["found"]
            if needs_room and work and self.work >= self._grow_at:
                is_too_wide = state["span"] > _MOST_ROOM * self._least_span
                self._set_span(self._least_span if is_too_wide else _MORE_ROOM * state["span"] + 1)
            self._run(max(0, math.ceil((min(until, self._grow_at) if needs_room else until) - self.work)))
            if state["found"] > found or self.work >= until:
                break
        if work:
            self._update_prices()
        return self._best() if state["found"] > found else None

    def first(self, sketch: Solution | None, work: float) -> Solution | None:
        """The first timetable that it finds within so much work."""
        found = None if sketch is None else self.retimed(sketch)
        piece = _ROUNDS_OF_ROOM * self.events
        while found is None and self.work < work:
            found = self.search(piece)
        return found

    @property
    def best_value(self) -> int:
        return int(self._state["best"])

    @property
    def events(self) -> int:
        return self._walk.times.size

    @property
    def work(self) -> int:
        return int(self._state["work"])

    @property
    def arcs(self) -> Records:
        """Those of the last retiming. An event is `train * events + event`, and the clock comes after all trains."""
        return self._orders.arcs[: self._state["arcs"]]

    @property
    def times(self) -> Ints:
        """By event, as the arcs number them."""
        return self._walk.times

    def clashing(self) -> list[int]:
        """The trains whose clashes and broken rules weigh most come first."""
        walk, trains = self._walk, len(self._problem.trains)
        weights = walk.weights.sum(axis=1)[np.arange(trains) % WEIGHTS]
        np.add.at(weights, walk.others["train"][walk.rules["partner"]], walk.rules["weight"])
        return np.argsort(-weights, kind="stable").tolist()

    def _run(self, work: int) -> None:
        run(self._network.arrays, self._walk, self._pad, self._orders, self._movers, work, self._is_new)
        self._is_new = False
        if self._state["arcs"] > len(self._orders.arcs):
            self._orders = self._orders._replace(arcs=np.zeros(2 * self._state["arcs"], arrays.ARC))
            self._state["arcs"], self._is_new = 0, True
            if not work:
                self._run(0)

    def _set_span(self, seconds: float) -> None:
        state, problem = self._state, self._problem
        span = problem.period or math.ceil(seconds / state["unit"]) * state["unit"]
        if problem.objective in ("makespan", "period"):
            span = max(1, state["shortest_period"], min(span, state["target"]))
        if problem.cyclic and state["period"]:
            free = self._walk.trains["first_link"] == self._walk.trains["end_link"]
            firsts = self._walk.time[free, :1]
            self._walk.time[free] += (firsts * span // state["span"] - firsts) // state["unit"] * state["unit"]
        self._grow_at = self.work + _ROUNDS_OF_ROOM * self.events
        state["span"], state["period"], self._is_new = span, span * problem.periods if problem.cyclic else 0, True

    def _least_load_s(self) -> float:
        """A guess: the load of the busiest cell if trains took all their moves alike, and the longest train."""
        net, counts = self._network.arrays, np.zeros(len(self._network.arrays.layers))
        for kind, count in enumerate(self._problem.counts):
            first = self._network.first_layer[kind]
            counts[first : first + len(self._network.kinds[kind].moves)] = count
        sizes = net.layers["end_move"] - net.layers["first_move"]
        moves, cells, lengths = self._network.loads
        loads = np.bincount(cells, lengths * np.repeat(counts / sizes, sizes)[moves], 1)
        return float(max(self._network.typical_hold_s, loads.max() / self._problem.periods))

    def _update_prices(self) -> None:
        """Moves and stays pay for the load that they put on the cells that have been busy."""
        walk, (moves, cells, lengths) = self._walk, self._network.loads
        is_event = np.arange(walk.move.shape[1]) < walk.trains["events"][:-1, None]
        taken = np.bincount(walk.move[:-1][is_event], minlength=len(self._pad.move_prices))
        self._loads = _LOAD_MEMORY * self._loads + np.bincount(cells, lengths * taken[moves], len(self._loads))
        dearness = (self._loads / max(1, self._loads.max() / self._problem.periods)) ** _EVENNESS
        prices = self._settings.load_price * dearness / max(1, dearness.sum())
        self._pad.cell_prices[:] = prices + self._settings.dwell_rent
        self._pad.move_prices[:] = np.bincount(moves, self._network.offsets * prices[cells], len(taken))

    def _best(self) -> Solution:
        walk, orders, problem = self._walk, self._orders, self._problem
        moves, times = (saved[BEST].reshape(walk.move.shape)[:-1] for saved in (orders.saved_moves, orders.saved_times))
        is_event = np.arange(walk.move.shape[1]) < walk.trains["events"][:-1, None]
        choices = np.where(is_event, self._network.arrays.moves["rank"].take(moves, mode="clip"), 0).sum(axis=1)
        value, times = int(self._state["best"]), times.copy()
        if problem.cyclic:
            # A train with a window stays in its own period, and so must those that follow it at an interval.
            period, tied = (problem.period or value) * problem.periods, _tied_to_the_clock(problem)
            laps = times[:, :1] // period
            laps[tied] = 0
            times -= laps * period
        return Solution(choices, np.where(is_event, times, 0), value)


def _in_all_periods(problem: Problem, trains: tuple[int, ...]) -> list[int]:
    return [train + lap * problem.trains_a_period for lap in range(problem.periods) for train in trains]


def _tied_to_the_clock(problem: Problem) -> list[int]:
    tied = {rule.others[0].train for rule in problem.all_rules if rule.event == CLOCK and not rule.wraps}
    for chain in problem.chains:
        if tied.intersection(chain.trains):
            tied.update(chain.trains)
    return sorted(tied)


def _walk(problem: Problem, network: Network, random: NDArray[np.uint64]) -> Walk:
    count, net = len(problem.trains), network.arrays
    kinds = np.array([train.kind for train in problem.trains], np.int64)
    trains = np.zeros(count + 1, arrays.TRAIN)
    trains["first_layer"][:-1] = np.array(network.first_layer)[kinds]
    trains["events"][:-1] = np.array([len(kind.moves) for kind in network.kinds])[kinds]
    services: list[tuple[int, ...]] = [(0, 0, 0, 0, 0, 0)]  # the first is for the trains that have none
    members = [0]
    groups = [("service", service) for service in problem.services]
    if problem.periods > 1:
        groups += [("twins", Service((train,), 0, True)) for train in range(problem.trains_a_period)]
    for column, (firsts, *rest) in groups:
        if len(own := _in_all_periods(problem, firsts)) > 1:
            trains[column][own] = len(services)
            services.append((len(members), len(members) + len(own), *rest))
            members += own
    rules, others, links = _rules(problem)
    trains["end_link"] = np.cumsum([len(links[train]) for train in range(count + 1)])
    trains["first_link"][1:] = trains["end_link"][:-1]
    width = max(len(kind.moves) for kind in network.kinds)
    marks = np.maximum.reduceat(net.moves["end_mark"] - net.moves["first_open"], net.layers["first_move"])
    move, time = np.zeros((2, count + 1, width), np.int64)
    return Walk(
        state=np.zeros(1, arrays.STATE),
        random=random,
        trains=trains,
        move=move,
        time=time,
        moves=move.reshape(-1),
        times=time.reshape(-1),
        stands=np.zeros((count, np.add.reduceat(marks, network.first_layer).max()), arrays.STAND),
        order=np.zeros(count, np.int64),
        weights=np.zeros((min(count, WEIGHTS),) * 2),
        services=np.array(services, arrays.SERVICE),
        members=np.array(members, np.int64),
        rules=np.array(rules, arrays.RULE),
        others=np.array(others, arrays.OTHER),
        links=np.array([link for train in range(count) for link in links[train]], arrays.LINK),
        near=np.zeros(8 * count + 64, arrays.NEAR),
    )


def _rules(problem: Problem) -> tuple[list[tuple[int, ...]], list[Event], dict[int, list[tuple[int, ...]]]]:
    """Rules that have the same others stand together, and list them once."""
    groups = defaultdict(list)
    for rule in problem.all_rules:
        groups[id(rule.others)].append(rule)
    rules: list[tuple[int, ...]] = []
    others: list[Event] = []
    links: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    for group in groups.values():
        # A rule with no other cannot be kept, and no more can one whose event must follow itself.
        own = group[0].others or (group[0].event,)
        for other in own:
            links[other.train].append((other.slot, len(rules), len(rules) + len(group), False))
        for rule in group:
            links[rule.event.train].append((rule.event.slot, len(rules), len(rules) + 1, True))
            limits = rule.least, rule.most, rule.laps, rule.wraps, rule.at_entry
            rules.append((*rule.event, len(others), len(others) + len(own), *limits, len(others), 0, 0))
        others += own
    links.pop(CLOCK.train, None)
    return rules, others, links


def _scratch(network: Network, walk: Walk, random: np.random.Generator) -> Scratch:
    net = network.arrays
    return Scratch(
        aims=np.zeros(walk.time.shape[1], arrays.AIM),
        taken=np.zeros(min(len(walk.near), 2_000) * walk.stands.shape[1], arrays.TAKEN),
        newest_taken=np.zeros(1 + net.marks["cell"].max(initial=0), np.int64),
        move_prices=np.zeros(len(net.moves), np.float32),
        cell_prices=np.zeros(network.cells, np.float32),
        noise=np.append(np.arange(LANES), random.random(_NOISES)).astype(np.float32),
        column_costs=np.zeros(net.columns * LANES, np.float32),
        move_costs=np.zeros(len(net.moves) * LANES, np.float32),
        leaving=np.full(3 * len(net.stays) * LANES, BARRED, np.float32),
        staying=np.zeros(len(net.stays) * LANES, np.float32),
        shifts=np.zeros((len(net.stays), 2), np.int64),
    )
