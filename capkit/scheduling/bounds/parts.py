"""Which trains and cells to bound apart from the rest. Leaving any out only relaxes, so this is all guesswork.

A graph over a whole station spends its states on moves that have nothing to do with each other. The trains that pass
one busy cell of a throat are tied together closely, and usually explain the answer.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from capkit.scheduling.bounds.moves import Choice
from capkit.scheduling.bounds.rows import Floats, Row, Rows

Flags = NDArray[np.bool_]

_RECALLS = (1.3, 3.0)  # typical headways: a short memory of the tracks first, and a longer one if that proves the most
_MOST_GROUPS = 3
_BUSY, _AS_BUSY = 0.75, 0.95  # of the busiest load in a throat: for a group with few alternatives, and with many
_NEW = 0.6  # of a group's trains, the share that must be in no other
_WIDER = 1.35  # a cell that these many more trains pass stands for a busier one that it leads to
_FEW_ALTERNATIVES = 40  # so few that it costs little to keep those that no train takes at present
_MANY_ALTERNATIVES, _FEW_TRACKS = 100, 6
_RARELY = 0.05  # of a kind's trains
_EVENING_TURNS, _EVENNESS = 200, 16  # the flows make the sum of the loads to this power least
_MINOR = 0.1  # of a group's trains


def choices(rows: Rows, flows: Floats) -> Iterator[tuple[Choice, ...]]:
    """Families of parts that are worth a try, where `flows` trains take each alternative."""
    holds, loads, every = rows.times > 0, rows.times @ flows, np.ones(len(flows), bool)
    tracks, every_cell = rows.tracks, frozenset(range(len(loads)))
    busiest = [cell for cell in np.argsort(-loads, kind="stable").tolist() if cell not in tracks and loads[cell] > 0]
    busy = [cell for cell in busiest if loads[cell] >= _BUSY * loads[busiest[0]]]
    groups = _groups(rows, flows, busy, holds[busiest])
    lines = tuple(_line(rows, flows, cell, chosen) for cell, chosen in groups)
    yield tuple(line._replace(guests=(), core=frozenset()) for line in lines)
    if len(flows) > _FEW_ALTERNATIVES and any(line.guests for line in lines):
        yield lines

    # Tracks bind only with all their trains, and their states multiply.
    on_tracks = holds[sorted(tracks)]
    gates = [cell for cell in busiest if loads[cell] > loads.max() / 2 and _is_gate(holds[cell], on_tracks, flows)]
    sides = _groups(rows, flows, gates, holds[busiest])
    yield tuple(Choice(_listed(own), every_cell) for _, own in sides if own.sum() <= _FEW_ALTERNATIVES)
    throats = dict.fromkeys(_throat(rows, every, cell) for cell, _ in groups)
    whole = (Choice(_listed(rows.times[sorted(cells)].sum(axis=0) > 0), cells, 0) for cells in throats)
    yield tuple(choice for choice in whole if len(choice.alternatives) <= _MANY_ALTERNATIVES)
    if len(tracks) <= _FEW_TRACKS and len(flows) <= _FEW_ALTERNATIVES:
        yield (Choice(_listed(every), every_cell),)


def even_flows(rows: Rows, proven: list[Row]) -> Floats:
    """Trains by alternative, with no cell busier than it must be. The load program would fill any to the brim."""
    usage, counts = np.array([row.usage for row in (*rows.loads, *proven)]), np.array(rows.problem.counts)
    firsts = np.flatnonzero(np.diff(rows.kind_of, prepend=-1))
    costs, mean = np.zeros(len(rows.kind_of)), np.zeros(len(rows.kind_of))
    for turn in range(_EVENING_TURNS):
        shares = np.exp(np.minimum.reduceat(costs, firsts)[rows.kind_of] - costs)
        flows = shares * (counts / np.add.reduceat(shares, firsts))[rows.kind_of]
        loads = usage @ flows
        weights = (loads / max(loads.max(), 1e-9)) ** _EVENNESS
        dearness = weights @ usage
        costs += dearness / np.maximum(np.maximum.reduceat(dearness, firsts), 1e-9)[rows.kind_of] / 2
        if 2 * turn >= _EVENING_TURNS:
            mean += flows
    return mean / (_EVENING_TURNS // 2)


def _is_gate(passing: Flags, on_tracks: Flags, flows: Floats) -> bool:
    """Whether these alternatives have a few tracks nearly to themselves."""
    own = on_tracks[on_tracks[:, passing] @ flows[passing] > 0.01 * flows[passing].sum()]
    return len(own) <= _FEW_TRACKS and bool(flows[passing].sum() > 0.8 * flows[own.any(axis=0)].sum())


def _groups(rows: Rows, flows: Floats, busy: list[int], passing: Flags) -> list[tuple[int, Flags]]:
    """Busy cells that different trains pass, each with the alternatives that do."""
    covered, loads = np.zeros(len(flows), bool), rows.times @ flows
    found: list[tuple[int, Flags]] = []
    for cell in busy:
        own = rows.times[cell] > 0
        trains = flows[own].sum()
        if len(found) == _MOST_GROUPS or flows[own & ~covered].sum() < _NEW * trains:
            continue
        wider = passing[(passing[:, own] @ flows[own] > 0.99 * trains) & (passing @ flows <= _WIDER * trains)]
        own = own | wider[np.argmax(wider @ flows + 1e-6 * wider.sum(axis=1))]
        if own.sum() > _FEW_ALTERNATIVES:
            own = _often_taken(rows, flows, own)
        covered |= own
        if not found or own.sum() <= _FEW_ALTERNATIVES or loads[cell] > _AS_BUSY * loads[busy[0]]:
            found.append((cell, own))
    return found


def _line(rows: Rows, flows: Floats, cell: int, chosen: Flags) -> Choice:
    """The group's moves in the cell's throat. Kinds with few trains and many routes count only at its busiest cells."""
    trains = np.bincount(rows.kind_of, flows * chosen)
    major = chosen & (trains >= _MINOR * trains.sum())[rows.kind_of]
    if chosen.sum() > _FEW_ALTERNATIVES and flows[major].sum() > 0.8 * trains.sum():
        chosen = major
    throat = _throat(rows, chosen, cell)
    core = [one for one in throat if flows[chosen & (rows.times[one] > 0)].sum() > 0.9 * flows[chosen].sum()]
    guests = _often_taken(rows, flows, (rows.times[core] > 0).any(axis=0) & ~chosen)
    # The segments of a shared track have one name. Each place on it would be a move of its own.
    whole = {track for track in rows.tracks if rows.problem.cells.count(rows.problem.cells[track]) == 1}
    return Choice(_listed(chosen), throat | whole, _RECALLS[0], _listed(guests), frozenset(core))


def with_longer_recall(choice: Choice) -> Choice:
    return choice._replace(recall=choice.recall and _RECALLS[1])


def _often_taken(rows: Rows, flows: Floats, chosen: Flags) -> Flags:
    """Without the kinds that mostly go elsewhere."""
    often: Flags = np.bincount(rows.kind_of, flows * chosen) > _RARELY * np.array(rows.problem.counts)
    return chosen & often[rows.kind_of]


def _throat(rows: Rows, chosen: Flags, cell: int) -> frozenset[int]:
    """The cells that these alternatives' routes tie to this one."""
    ties = np.zeros((len(rows.times), len(rows.times)), bool)
    for index in np.flatnonzero(chosen):
        first_of: dict[int, int] = {}
        for hold in rows.problem.alternatives[index].holds:
            if hold.cell not in rows.tracks:
                ties[first_of.setdefault(hold.first, hold.cell), hold.cell] = True
    labels = connected_components(ties, directed=False)[1]
    return frozenset(_listed(labels == labels[cell]))


def _listed(flags: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(flags).tolist())
