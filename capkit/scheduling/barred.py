"""The one table of barred times: for each two shapes, the differences in time that they cannot have.

A shape is what a move holds at fixed offsets from its time. Cells and border headways both come to this.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from capkit.core.arrays import Ints
from capkit.core.errors import InputError

MOST_SHAPES = 6_000  # their table takes 300 MB
_LIFT = 2**34  # more than any difference in time


class Barred(NamedTuple):
    """Shapes `a` and `b` have the rows from `first[a * shapes + b]` up to the next entry.

    The time of `b` less that of `a` may not lie strictly between a row's `low` and its `high`.
    """

    first: Ints
    low: Ints
    high: Ints
    buffered: Ints  # 1 where a buffer widens the range on both sides


def barred(shapes: Sequence[Iterable[tuple[int, ...]]], borders: Collection[int] = ()) -> Barred:
    """A shape's holds each begin with a cell, a start and an end. The cells of `borders` keep no buffer."""
    if len(shapes) > MOST_SHAPES:
        raise InputError(
            f"The trains have {len(shapes):,} different movements; the limit is {MOST_SHAPES:,}. "
            "Narrow their stops with allow and deny tags."
        )
    users = defaultdict(list)
    for number, holds in enumerate(shapes):
        for cell, start, end, *_ in holds:
            users[cell].append((number, start, end))
    found = [np.zeros((3, 0), np.int64)]
    for cell, own in users.items():
        number, start, end = np.array(own, np.int64).T
        group = 2 * (number[:, None] * len(shapes) + number) + (cell not in borders)
        found.append(np.reshape([group, start[:, None] - end, end[:, None] - start], (3, -1)))
    group, low, high = np.concatenate(found, axis=1)
    # Lifted by its group, one running maximum tells for all pairs which ranges overlap, and so are joined.
    order = np.argsort(group * _LIFT + low)
    group, low, high = group[order], low[order], high[order]
    reached = np.maximum.accumulate(group * _LIFT + high)
    opens = np.flatnonzero(group * _LIFT + low >= np.append(-_LIFT, reached)[:-1])
    highs = np.maximum.reduceat(high, opens) if len(opens) else high
    first = np.append(0, np.cumsum(np.bincount(group[opens] // 2, minlength=len(shapes) ** 2)))
    return Barred(first, low[opens], highs, group[opens] % 2)
