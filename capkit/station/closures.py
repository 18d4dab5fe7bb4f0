"""Works: cells that no train may hold for part of the day."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from capkit.station.case import Case, Closure
from capkit.station.holds import Held


def in_the_works(case: Case, held: Iterable[Held]) -> Iterator[tuple[Held, Closure]]:
    """Each train that holds a closed cell, once for each closure."""
    by_cell = defaultdict(list)
    for closure in case.closures:
        for cell in closure.cells:
            by_cell[cell].append(closure)
    seen = set()
    for hold in sorted((hold for hold in held if hold.cell in by_cell), key=lambda hold: hold.start_s):
        for closure in by_cell[hold.cell]:
            meets = max(hold.start_s, closure.from_s) < min(hold.end_s, closure.until_s)
            if meets and (hold.train, closure) not in seen:
                seen.add((hold.train, closure))
                yield hold, closure
