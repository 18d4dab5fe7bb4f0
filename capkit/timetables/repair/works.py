"""Closures, as narrower offers: a train is offered no way and no time that would hold a closed cell.

So the search, the proofs and the choice of platforms keep clear of the works unawares.
"""

from typing import NamedTuple

import numpy as np

from capkit.station.case import Case
from capkit.station.rules.closures import closed_spans
from capkit.timetables.repair.lanes import Lane
from capkit.timetables.repair.packed import Ints, Records

_UNHELD = 2**50  # as a start, and its negative as an end: beyond every time


class _Use(NamedTuple):
    """By lane, from its event: the holds of one cell that it passes, and that of a stay which it opens or closes."""

    passes: list[tuple[Ints, Ints]]
    opens: Ints
    closes: Ints


class Works:
    def __init__(self, case: Case, lanes: list[Lane], cells: list[str], buffer_s: int, step_s: int) -> None:
        self._step_s, self._spans = step_s, closed_spans(case)
        self._uses = {name: _use_of(name, lanes, cells, buffer_s) for name in {span.cell for span in self._spans}}

    def around(self, bases: list[int], layers: list[Records]) -> tuple[list[Records], list[str]]:
        """What is left of one train's ways, and the closures that took any. `bases` has each event's first time."""
        layers, names = list(layers), []
        for cell, from_s, until_s, name in self._spans:
            use, before = self._uses[cell], list(layers)
            for event, base in enumerate(bases):
                for starts, ends in use.passes:
                    layers[event] = self._passing(layers[event], from_s - base - ends, until_s - base - starts)
                if event:
                    limits = from_s - base - use.closes, until_s - bases[event - 1] - use.opens
                    layers[event - 1 : event + 1] = self._standing(layers[event - 1], layers[event], *limits)
            if any(old is not new for old, new in zip(before, layers, strict=True)):
                names.append(name)
        return _on_whole_paths(layers) if names else layers, list(dict.fromkeys(names))

    def _passing(self, ways: Records, latest_s: Ints, earliest_s: Ints) -> Records:
        """A way is taken before the works or after them. Where both will do, it becomes two ways."""
        last, first = latest_s[ways["lane"]] // self._step_s, -(-earliest_s[ways["lane"]] // self._step_s)
        meets = np.maximum(ways["low"], last + 1) <= np.minimum(ways["high"], first - 1)
        if not meets.any():
            return ways
        before, after = ways[meets], ways[meets]
        before["high"], after["low"] = last[meets], first[meets]
        return _usable(ways[~meets], before, after)

    def _standing(self, ins: Records, outs: Records, latest_s: Ints, earliest_s: Ints) -> tuple[Records, Records]:
        """A stay ends before the works or begins after them. Where both will do, its node becomes two nodes."""
        last, first = latest_s[outs["lane"]] // self._step_s, -(-earliest_s[ins["lane"]] // self._step_s)
        meeting = np.intersect1d(ins["target"][ins["low"] < first], outs["source"][outs["high"] > last])
        if not len(meeting):
            return ins, outs
        comes, goes = np.isin(ins["target"], meeting), np.isin(outs["source"], meeting)
        late_ins, late_outs, early_outs = ins[comes], outs[goes], outs[goes]
        early_outs["high"] = np.minimum(early_outs["high"], last[goes])
        late_ins["low"] = np.maximum(late_ins["low"], first[comes])
        unused = 1 + max(ins["target"].max(), outs["source"].max())
        late_ins["target"] = unused + np.searchsorted(meeting, late_ins["target"])
        late_outs["source"] = unused + np.searchsorted(meeting, late_outs["source"])
        ins, outs = _on_whole_paths([_usable(ins, late_ins), _usable(outs[~goes], early_outs, late_outs)])
        return ins, outs


def _use_of(name: str, lanes: list[Lane], cells: list[str], buffer_s: int) -> _Use:
    """A buffer lies between trains, and not between a train and the works."""
    use = _Use([], np.full(len(lanes), _UNHELD), np.full(len(lanes), -_UNHELD))
    for number, (move, _, before, after, _) in enumerate(lanes):
        spans = {(hold.start, hold.end - buffer_s) for hold in move.holds if cells[hold.cell] == name}
        for place, (start, end) in enumerate(sorted(spans)):
            if place == len(use.passes):
                use.passes.append((np.full(len(lanes), _UNHELD), np.full(len(lanes), -_UNHELD)))
            use.passes[place][0][number], use.passes[place][1][number] = start, end
        for cell, start in zip(after.cells, move.opens, strict=True):
            if cells[cell] == name:
                use.opens[number] = start
        for cell, end in zip(before.cells, move.closes, strict=True):
            if cells[cell] == name:
                use.closes[number] = end - buffer_s
    return use


def _usable(*parts: Records) -> Records:
    """Those that have any time left, in the order of their source."""
    ways = np.concatenate(parts)
    ways = ways[ways["low"] <= ways["high"]]
    return ways[np.argsort(ways["source"], kind="stable")]


def _on_whole_paths(layers: list[Records]) -> list[Records]:
    for event in range(1, len(layers)):
        layers[event] = layers[event][np.isin(layers[event]["source"], layers[event - 1]["target"])]
    for event in reversed(range(1, len(layers))):
        layers[event - 1] = layers[event - 1][np.isin(layers[event - 1]["target"], layers[event]["source"])]
    return layers
