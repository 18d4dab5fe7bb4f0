"""Conflicts among holds at fixed times, as cliques: the largest sets of holds that share a cell at one moment.

On one cell the cliques lie in time order, so each hold belongs to a run of consecutive ones. One row "at most one of
these" for each clique is far tighter than a row for each pair.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from capkit.core.arrays import Ints, spread


@dataclass(frozen=True)
class Cliques:
    """Hold `i` is in the cliques `first[i]` up to `stop[i]`. Two holds overlap exactly where they share one."""

    first: Ints
    stop: Ints
    cell: Ints  # by clique
    time_s: Ints  # by clique: a moment that all its holds share

    def matrix(self, owner: ArrayLike, owners: int) -> sparse.csr_array:
        """Clique by owner, with a 1 where a hold of the owner is in the clique. `owner` is by hold."""
        rows = spread(self.first, self.stop).astype(np.int32)
        columns = np.repeat(np.asarray(owner, np.int32), self.stop - self.first)
        # As truth values, two holds of one train count once: it never conflicts with itself.
        matrix = sparse.csr_array((np.ones(len(rows), np.bool_), (rows, columns)), shape=(len(self.cell), owners))
        return matrix.astype(np.float64)


def cell_cliques(cell: ArrayLike, start_s: ArrayLike, end_s: ArrayLike) -> Cliques:
    """The cliques of holds that each have a length above 0. One hold may start the second another ends."""
    cells, starts, ends = (np.asarray(values, dtype=np.int64) for values in (cell, start_s, end_s))
    origin = int(starts.min(initial=0))
    span = int(ends.max(initial=0)) - origin + 1
    starts, ends = (cells * span + times - origin for times in (starts, ends))
    opening, closing = np.sort(starts), np.sort(ends)
    # The last start before each end: after it, the set of holds can only shrink.
    moments = opening[np.searchsorted(opening, closing) - 1]
    moments = moments[np.diff(moments, prepend=-1) > 0]
    return Cliques(
        np.searchsorted(moments, starts), np.searchsorted(moments, ends), moments // span, moments % span + origin
    )
