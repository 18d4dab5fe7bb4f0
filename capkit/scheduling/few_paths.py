"""For the studies that list whole paths: a few good ones, where a train of many stops has far too many."""

from collections.abc import Sequence

from capkit.core.wording import some
from capkit.scheduling.layers import Layers
from capkit.scheduling.paths import NEVER, Alternative

_MOST_LISTED = 5_000
_KEPT = 24  # each has hundreds of holds


def has_too_many(kind: Sequence[Alternative]) -> bool:
    """Places on shared tracks multiply too, but leaving those out would leave few trains a place."""
    return isinstance(kind, Layers) and kind.paths > _MOST_LISTED and len(kind.stays) > 3


def few_paths(kind: Sequence[Alternative]) -> Sequence[Alternative]:
    """All paths, unless they are too many. Then the quickest, and the quickest ways round one of its tracks."""
    if not isinstance(kind, Layers) or not has_too_many(kind):
        return kind
    # By stay: the least time and the path's share of its number, up to there and from there on.
    up_to: list[dict[int, tuple[int, int]]] = [{0: (0, 0)}]
    for moves, ranks, stays in zip(kind.moves, kind.ranks, kind.stays, strict=False):
        up_to.append({})
        for move, rank in zip(moves, ranks, strict=True):
            time_s, choice = up_to[-2][move.source]
            reached = time_s + stays[move.target].least - move.entry, choice + rank
            up_to[-1][move.target] = min(reached, up_to[-1].get(move.target, (NEVER, 0)))
    onward, through = {0: (0, 0)}, set()
    for event in reversed(range(len(kind.moves))):
        later, onward = onward, {}
        for move, rank in zip(kind.moves[event], kind.ranks[event], strict=True):
            time_s, choice = later[move.target]
            own_s = kind.stays[event][move.target].least - move.entry if event < len(kind.stays) else move.tail
            onward[move.source] = min((time_s + own_s, choice + rank), onward.get(move.source, (NEVER, 0)))
        for stay, (time_s, choice) in onward.items():
            through.add((up_to[event][stay][0] + time_s, up_to[event][stay][1] + choice))
    by_tracks: dict[tuple[str, ...], Alternative] = {}
    for _, choice in sorted(through):
        by_tracks.setdefault(tuple(place.track for place in kind[choice].label.stays), kind[choice])
        if len(by_tracks) == _KEPT:
            break
    return tuple(by_tracks.values())


def narrowing(names: Sequence[str], kinds: Sequence[Sequence[Alternative]]) -> list[str]:
    """A note, if any of these types has too many paths."""
    many = [name for name, kind in zip(names, kinds, strict=True) if has_too_many(kind)]
    return [f"Trains of type {some(many)} have too many ways to run, so the quickest few are tried."] if many else []
