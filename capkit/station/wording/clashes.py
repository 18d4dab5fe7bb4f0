"""Conflicts as a planner tells them: once for each pair of trains, with who, where and by how much."""

from collections.abc import Iterable, Mapping

import pandas as pd

from capkit.core.files.values import join_list
from capkit.core.wording import duration, first_lines, minute_clock
from capkit.station.case import Case
from capkit.station.checker import Violation
from capkit.station.node.stations import stations_of
from capkit.station.wording.places import stretch_of

CLASH_RULES = ("conflict", "headway")
_COLUMNS = ["train", "other_train", "time_s", "cells", "short_s", "message"]


def clashing_pairs(found: Iterable[Violation], case: Case | None = None) -> pd.DataFrame:
    """Each pair of trains once, from the moment that they first clash. With the `case`, places have their names.

    `short_s` is the most by which `other_train` comes too soon after `train`, on any of the `cells`.
    """
    pairs: dict[frozenset[str], list[Violation]] = {}
    for violation in sorted((v for v in found if v.rule in CLASH_RULES), key=lambda v: v.time_s or 0):
        pairs.setdefault(frozenset((violation.train, violation.other_train)), []).append(violation)
    rows, stations = [], stations_of(case) if case and pairs else {}
    for clashes in pairs.values():
        first, cells = clashes[0], join_list(dict.fromkeys(clash.cell for clash in clashes))
        in_order = [clash for clash in clashes if clash.train == first.train]
        worst = max(in_order, key=lambda clash: clash.short_s or 0)
        message = _told(case, stations, in_order, worst) if case else worst.message
        rows.append((first.train, first.other_train, int(first.time_s or 0), cells, worst.short_s, message))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _told(case: Case, stations: Mapping[str, str], clashes: list[Violation], worst: Violation) -> str:
    """The checker's own words will do for a margin, a headway, a shared track or a train's next run."""
    if worst.cell not in case.locked_cells or not worst.short_s or worst.train == worst.other_train:
        return worst.message
    held = [clash for clash in clashes if clash.short_s and clash.cell in case.cell_by_name]
    taken_s = [clash.time_s or 0 for clash in held]
    freed_s = [(clash.time_s or 0) + (clash.short_s or 0) for clash in held]
    # Both trains go the same way if the cell that one takes later is also the one that the other frees later.
    verb = "catches" if taken_s[0] < taken_s[-1] and freed_s[0] < freed_s[-1] else "clashes with"
    where = stretch_of(case, [clash.cell for clash in held], stations)
    needs = f"{duration(worst.short_s)} more"
    # A long stay on a track says nothing of how close the two are on the way there.
    on_the_way_s = max((clash.short_s or 0 for clash in held if clash.cell != worst.cell), default=0)
    if verb == "catches" and worst.cell in case.tracks and worst.short_s > 2 * on_the_way_s:
        needs = f"{duration(on_the_way_s)} more, or {duration(worst.short_s)} to follow it onto track {worst.cell}"
    return f"{worst.other_train} {verb} {worst.train} {where} at {minute_clock(taken_s[0])}, and needs {needs}."


def clash_sentences(pairs: pd.DataFrame) -> list[str]:
    return first_lines(pairs["message"])
