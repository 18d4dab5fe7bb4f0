"""UIC 406 compression: the least period of a timetable with its order kept, for a station or a part of it."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from capkit.scheduling.layers import Layers
from capkit.scheduling.precedence import Graph, earliest_times, order_graph
from capkit.scheduling.problem import NEVER, Alternative, Problem, Solution

_MOST_WAITING = 300  # on one cell: a longer queue is no timetable with a few conflicts


def with_vanishing_holds(problem: Problem) -> Problem:
    """Where a track's hold has no length at short dwells, let the stay that has it shorten it to nothing."""
    kinds = []
    for kind in problem.layers:
        stays = [[s._replace(least=s.least - 1) if s.may_vanish else s for s in layer] for layer in kind.stays]
        kinds.append(Layers(kind.moves, stays, kind.place))
    return replace(problem, kinds=tuple(kinds))


def kept_order(problem: Problem, sketch: Solution) -> Solution:
    """Times whose order is the sketch's. Holds that overlap go by their middles or, if that fails, first come first."""
    if earliest_times(order_graph(problem, sketch)) is not None:
        return sketch
    return first_come_first_served(problem, sketch) or sketch


def first_come_first_served(problem: Problem, sketch: Solution, may_swap: bool = False) -> Solution | None:
    """Each train runs as much later as clears those before it. None if that swaps two holds that did not overlap.

    With `may_swap` that is allowed, and dwells are brought within their limits.
    """
    times = sketch.times.copy()
    taken: dict[int, list[tuple[int, int, int, int]]] = defaultdict(list)  # as given, and as moved
    for train in np.argsort(times[:, 0], kind="stable"):
        path = problem.kinds[problem.trains[train].kind][sketch.choices[train]]
        for event, (shortest, longest) in enumerate(path.waits if may_swap else ()):
            wait = times[train, event + 1] - times[train, event]
            times[train, event + 1 :] += min(max(wait, shortest), longest) - wait
        at, holds = times[train].tolist(), path.holds
        spans = [(hold.cell, at[hold.first] + hold.start, at[hold.last] + hold.end) for hold in holds]
        least, most, barred = 0, NEVER, []
        for cell, start, end in spans:
            taken[cell] = [held for held in taken[cell] if held[3] > at[0] - problem.reach]
            if len(taken[cell]) > _MOST_WAITING:
                return None
            for given_start, given_end, moved_start, moved_end in taken[cell]:
                if given_end <= start:
                    least = max(least, moved_end - start)
                elif end <= given_start and not may_swap:
                    most = min(most, moved_start - end)
                else:
                    barred.append((moved_start - end, moved_end - start))
        for low, high in sorted(barred):
            least = high if low < least < high else least
        if least > most:
            return None
        times[train] += least
        for cell, start, end in spans:
            taken[cell].append((start, end, start + least, end + least))
    return replace(sketch, times=times)


def closed_order(problem: Problem, sketch: Solution) -> Graph:
    """The sketch's order on every cell, with the cell's first hold following its last."""
    times = sketch.times - sketch.times.min() + problem.reach
    return order_graph(problem, replace(sketch, times=times), int(times.max()) + problem.reach + 1)


def some_trains(problem: Problem, sketch: Solution, trains: NDArray[np.int64]) -> tuple[Problem, Solution]:
    """The chosen trains alone, each with no alternative but the one that it takes."""
    taken = [(problem.trains[train].kind, int(sketch.choices[train])) for train in trains]
    kinds = {pair: kind for kind, pair in enumerate(dict.fromkeys(taken))}
    part = Problem(
        problem.cells,
        tuple((problem.kinds[kind][choice],) for kind, choice in kinds),
        tuple(problem.trains[train]._replace(kind=kinds[pair]) for train, pair in zip(trains, taken, strict=True)),
    )
    return part, Solution(np.zeros(len(trains), np.int64), sketch.times[trains], sketch.value)


def with_runs_kept(problem: Problem, sketch: Solution) -> tuple[Problem, Solution]:
    """Each train with the one path that it takes, and with its runs between tracks as long as the sketch has them."""
    kinds: dict[tuple[int, int, Alternative], int] = {}
    trains = []
    for train, choice, times in zip(problem.trains, sketch.choices, sketch.times.tolist(), strict=True):
        path = problem.kinds[train.kind][choice]
        waits = list(path.waits)
        for event, (least, _) in enumerate(waits):
            if _is_a_run(path, event):
                waits[event] = (max(least, times[event + 1] - times[event]),) * 2
        kept = train.kind, choice, replace(path, waits=tuple(waits))
        trains.append(train._replace(kind=kinds.setdefault(kept, len(kinds))))
    own = Problem(problem.cells, tuple((path,) for *_, path in kinds), tuple(trains))
    return own, replace(sketch, choices=np.zeros_like(sketch.choices))


def with_finite_holds(problem: Problem) -> Problem:
    """A train that starts or ends on a track holds it for its dwell alone. Each kind has one path."""
    kinds = tuple((replace(path, holds=tuple(hold.finite() for hold in path.holds)),) for (path,) in problem.kinds)
    return replace(problem, kinds=kinds)


def _is_a_run(path: Alternative, wait: int) -> bool:
    return path.label is not None and not path.label.stays[wait].track


def some_cells(problem: Problem, cells: Collection[int], dwells: bool) -> Problem:
    """The holds of these cells alone. Without `dwells`, a train's movements need only keep clear of each other."""

    def narrowed(alternative: Alternative) -> Alternative:
        holds = tuple(hold for hold in alternative.holds if hold.cell in cells)
        owned = zip(alternative.holds, alternative.portions, strict=False)
        portions = tuple(portion for hold, portion in owned if hold.cell in cells)
        waits = list(alternative.waits)
        for event, (least, most) in enumerate(waits):
            if most and not dwells and not _is_a_run(alternative, event):
                pairs = ((a, b) for a in holds if a.last == event for b in holds if b.first == event + 1)
                clear = max((a.end - b.start for a, b in pairs if a.cell == b.cell), default=-NEVER)
                waits[event] = (min(least, clear), NEVER)
        return replace(alternative, holds=holds, portions=portions, waits=tuple(waits))

    return replace(problem, kinds=tuple(tuple(map(narrowed, kind)) for kind in problem.kinds))
