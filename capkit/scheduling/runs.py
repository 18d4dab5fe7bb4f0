"""A run between tracks that may take longer than its route's time: a departure, a stay halfway, and an arrival.

The extra time is lost halfway. So what is held wholly before that point goes with the departure, and what is held
wholly after it goes with the arrival. The stay has the cells that are held across it.
"""

from collections.abc import Container
from typing import NamedTuple

from capkit.scheduling.layers import Held, Move


class Halves(NamedTuple):
    departure: Move
    cells: tuple[int, ...]
    arrival: Move


def halves(
    departure: Move, arrival: Move, on_tracks: list[Held], run_s: int, buffer_s: int, spacers: Container[int]
) -> Halves:
    """Each of the two moves comes with all the route's holds, counted from its own time.

    `on_tracks` are the route's locks of the places where the train stands before and after, from the departure.
    """

    def starts_early(hold: Held) -> bool:
        return 2 * hold.start <= run_s

    def ends_late(hold: Held) -> bool:
        return 2 * (hold.end - buffer_s) > run_s

    def from_departure(hold: Held) -> Held:
        return hold._replace(start=hold.start + run_s, end=hold.end + run_s)

    early = [hold for hold in departure.holds if hold.cell in spacers or not ends_late(hold)]
    late = [hold for hold in arrival.holds if hold.cell in spacers or not starts_early(from_departure(hold))]
    across: dict[int, tuple[int, int]] = {}
    for hold in (*departure.holds, *map(from_departure, arrival.holds), *on_tracks):
        if hold.cell not in spacers and starts_early(hold) and ends_late(hold):
            start, end = across.get(hold.cell, (hold.start, hold.end))
            across[hold.cell] = min(start, hold.start), max(end, hold.end)
    return Halves(
        departure._replace(holds=tuple(early), opens=tuple(start for start, _ in across.values())),
        tuple(across),
        arrival._replace(holds=tuple(late), closes=tuple(end - run_s for _, end in across.values())),
    )
