"""Delays passed on through a graph of events, with the order of trains kept and no event before its planned time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from capkit.core.compiled import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_NOISE_S = 1e-6  # rounding in planned times that are not whole seconds is no delay


class Delays(NamedTuple):
    """By run and event. `knock_on_s` is the wait that another train adds at this event, by the arc `cause`, or -1."""

    delay_s: Floats
    knock_on_s: Floats
    cause: Ints


@dataclass(frozen=True)
class EventGraph:
    """Arc `a` says that `time[head[a]] >= time[tail[a]] + length_s[a]`. An `own` arc joins two events of one train."""

    planned_s: ArrayLike
    tail: ArrayLike
    head: ArrayLike
    length_s: ArrayLike
    own: ArrayLike

    def propagate(self, late_s: ArrayLike, longer_s: ArrayLike | None = None) -> Delays | None:
        """The delays of each run, or None if the trains wait for each other in a ring.

        Both arguments are by run and event. An event cannot happen until `late_s` after its planned time, and the own
        arcs into it take `longer_s` more. An arc on a cycle cannot grow without limit, so there the extra time counts
        from the planned time of its tail.
        """
        planned, own = np.asarray(self.planned_s, np.float64), np.asarray(self.own, np.bool_)
        tail, head = np.asarray(self.tail, np.int64), np.asarray(self.head, np.int64)
        slack = planned[head] - planned[tail] - np.asarray(self.length_s, np.float64)
        slack[np.abs(slack) < _NOISE_S] = 0
        links = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(len(planned),) * 2)
        _, ring = connected_components(links, connection="strong")
        late = np.ascontiguousarray(late_s, np.float64)
        longer = np.zeros_like(late) if longer_s is None else np.ascontiguousarray(longer_s, np.float64)
        if late.ndim != 2 or late.shape[1] != len(planned) or longer.shape != late.shape:
            raise ValueError("The delays must be given by run and event.")
        found = Delays(np.zeros_like(late), np.zeros_like(late), np.full(late.shape, -1, np.int64))
        order = np.argsort(planned[tail], kind="stable")
        settled = _propagate(order, tail, head, slack, own, ring[tail] == ring[head], late, longer, *found)
        return found if settled else None


def random_delays(random: np.random.Generator, shape: tuple[int, ...], mean_s: ArrayLike, share: float = 1.0) -> Floats:
    """That `share` of the values are exponential with this mean, and the rest 0. One seed gives comparable draws."""
    draws = random.random((*shape, 2))
    return np.where(draws[..., 1] < share, -np.log1p(-draws[..., 0]) * np.asarray(mean_s), 0.0)


@kernel
def _propagate(
    order: Ints,
    tail: Ints,
    head: Ints,
    slack: Floats,
    own: Flags,
    on_cycle: Flags,
    late: Floats,
    longer: Floats,
    delays: Floats,
    knock_on: Floats,
    cause: Ints,
) -> bool:
    runs, events = late.shape
    for run in range(runs):
        delay, alone = delays[run], late[run].copy()
        for arc in order:
            if own[arc] and on_cycle[arc]:
                alone[head[arc]] = max(alone[head[arc]], longer[run, head[arc]] - slack[arc])
        for event in range(events):
            delay[event] = alone[event]
        raised, passes = True, 0
        while raised:
            if passes > events:
                return False
            raised, passes = False, passes + 1
            for arc in order:
                event, passed = head[arc], delay[tail[arc]] - slack[arc]
                if own[arc]:
                    passed += 0.0 if on_cycle[arc] else longer[run, event]
                    alone[event] = max(alone[event], passed)
                if passed > delay[event] + _NOISE_S:
                    delay[event], cause[run, event], raised = passed, arc, True
        for event in range(events):
            if delay[event] > alone[event] + _NOISE_S:
                knock_on[run, event] = delay[event] - alone[event]
            else:
                cause[run, event] = -1
    return True
