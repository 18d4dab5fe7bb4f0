"""A problem that bounds can list path by path, however many its paths are.

A kind with too many is cut into pieces, each a move with the stay after it, and every piece runs as a train of its own.
That only relaxes, provided that no two pieces of one train hold a cell at once. So each begins its holds late enough.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from capkit.scheduling.layers import Layers
from capkit.scheduling.problem import FOREVER, NEVER, Alternative, Hold, Problem, Train

_MOST_HOLDS_A_KIND = 60_000  # to list them and find their load takes about a second


def listable(problem: Problem) -> Problem:
    """Its first trains and kinds are the problem's own. In a period, windows and orders of entry are let go too."""
    if problem.cyclic:
        chains = tuple(chain for chain in problem.chains if not chain.at_entry)
        problem = replace(problem, trains=tuple(Train(train.kind) for train in problem.trains), chains=chains)
    kinds, trains, origins = list(problem.kinds), list(problem.trains), list(range(len(problem.kinds)))
    for number, kind in enumerate(problem.kinds):
        if isinstance(kind, Layers) and kind.paths * len(kind[0].holds) > _MOST_HOLDS_A_KIND:
            kinds[number], *later = pieces(kind)
            for index, train in enumerate(problem.trains):
                if train.kind == number:
                    trains[index] = Train(number, train.first_window)
                    trains += [Train(len(kinds) + piece) for piece in range(len(later))]
                    trains[-1] = trains[-1]._replace(first_window=train.last_window)
            kinds += later
            origins += [number] * len(later)
    if len(kinds) == len(problem.kinds):
        return problem
    return replace(problem, kinds=tuple(kinds), trains=tuple(trains), services=(), origins=tuple(origins))


def pieces(kind: Layers) -> Iterator[tuple[Alternative, ...]]:
    # By stay and cell: how long after the next move the pieces so far may still hold it.
    held: dict[int, dict[int, int]] = {0: {}}
    for event, moves in enumerate(kind.moves):
        onward = defaultdict(list)
        for move in kind.moves[event + 1] if event < len(kind.stays) else ():
            onward[move.source].append(move)
        found, still_held = [], defaultdict[int, dict[int, int]](dict)
        for move in moves:
            holds = [Hold(cell, 0, start, 0, end) for cell, start, end, _ in move.holds]
            piece = Alternative((), (), (move.lead,), (move.tail,), (move.weight,), move.constant, move.entry)
            if outs := onward[move.target]:
                stay = kind.stays[event][move.target]
                ends = (min(each) for each in zip(*(out.closes for out in outs), strict=True))
                holds += map(
                    Hold, stay.cells, [0] * len(stay.cells), move.opens, [1] * len(stay.cells), ends, strict=True
                )
                tails = move.tail, min(out.tail for out in outs)
                waits = ((stay.least, stay.most),)
                piece = replace(piece, waits=waits, leads=(move.lead, 0), tails=tails, weights=(move.weight, 0))
                latest = still_held[move.target]
                ended = [(hold.cell, hold.end if hold.last else hold.end - stay.least) for hold in holds]
                for cell, end in ended + [(cell, end - stay.least) for cell, end in held[move.source].items()]:
                    latest[cell] = max(latest.get(cell, -NEVER), end)
            later = (h._replace(start=max(h.start, held[move.source].get(h.cell, -FOREVER))) for h in holds)
            found.append(replace(piece, holds=tuple(hold for hold in later if piece.least_length(hold) > 0)))
        held = still_held
        yield tuple(dict.fromkeys(found))
