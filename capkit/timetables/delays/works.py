"""The holds that a delay could bring into the works."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Ints, Records, record
from capkit.scheduling.problem import FOREVER, Problem, Solution

_NOISE_S = 1e-3

# A hold lasts from its `first` event plus `start` to its `last` plus `end`. Its cell is closed from `since` to `until`.
_CLOSABLE = record("cell first start last end since until")


def holds_on_closed_cells(problem: Problem, run: Solution, closed: Ints) -> Records:
    """A train that stands there from the start cannot come later, so it is left out."""
    spans, events = defaultdict(list), run.times.shape[1]
    for cell, *span in closed.tolist():
        spans[cell].append(span)
    rows = [
        (hold.cell, number * events + hold.first, hold.start, number * events + hold.last, hold.end, *span)
        for number, train in enumerate(problem.trains if spans else ())
        for hold in problem.kinds[train.kind][run.choices[number]].holds
        for span in spans[hold.cell]
        if hold.start != -FOREVER
    ]
    return np.array(rows, _CLOSABLE)


def in_the_works(holds: Records, times: NDArray[np.number]) -> NDArray[np.bool_]:
    """By hold. The last axis of `times` is by event."""
    starts, ends = times[..., holds["first"]] + holds["start"], times[..., holds["last"]] + holds["end"]
    return np.asarray(np.maximum(starts, holds["since"]) + _NOISE_S < np.minimum(ends, holds["until"]))
