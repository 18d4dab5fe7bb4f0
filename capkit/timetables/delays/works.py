"""The holds that a delay could bring into the works."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from capkit.core.arrays import Ints, Records, record
from capkit.scheduling.problem import FOREVER, Problem

_NOISE_S = 1e-3

# A hold lasts from its `first` event plus `start` to its `last` plus `end`. Its cell is closed from `since` to `until`.
_CLOSABLE = record("cell first start last end since until")


def holds_on_closed_cells(problem: Problem, choices: Ints, closed: Ints, events: int) -> Records:
    """Each train has so many `events`. One that stands there from the start cannot come later, so it is left out."""
    spans = defaultdict(list)
    for cell, from_s, until_s in closed.tolist():
        spans[cell].append((from_s, until_s))
    rows = [
        (hold.cell, number * events + hold.first, hold.start, number * events + hold.last, hold.end, *span)
        for number, (train, choice) in enumerate(zip(problem.trains, choices.tolist(), strict=True))
        for hold in problem.kinds[train.kind][choice].holds
        for span in spans.get(hold.cell, ())
        if hold.start != -FOREVER
    ]
    return np.array(rows, _CLOSABLE)


def in_the_works(holds: Records, times: NDArray[np.number]) -> NDArray[np.bool_]:
    """By hold. The last axis of `times` is by event."""
    starts, ends = times[..., holds["first"]] + holds["start"], times[..., holds["last"]] + holds["end"]
    return np.asarray(np.maximum(starts, holds["since"]) + _NOISE_S < np.minimum(ends, holds["until"]))
