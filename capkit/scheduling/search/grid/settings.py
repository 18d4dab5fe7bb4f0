"""What tunes the grid search."""

from typing import NamedTuple


class Settings(NamedTuple):
    """The first six are in units of a slot's first weight."""

    growth: float = (
        0.1  # of an overlapped slot, for each train on it; faster helps the first second and hurts the tenth
    )
    noise: float = 0.3  # breaks ties between places
    rent: float = 0.05  # makes short dwells and short routes a little cheaper
    bottleneck_rent: float = 0.2
    hidden_rent: float = 2.5  # of a slot's worth of rounding on a cell that binds; 1 to 3 do alike
    lure: float = 0.7  # what an idle slot gains at each decay where one cell binds; less where many do
    kept_a_round: float = 0.9993  # of a slot's added weight
    lure_kept: float = 0.7  # at each decay: a longer memory did worse, as idle slots move
    most_idle: float = 0.25  # share of a cell's time; with more, its idle slots do no harm
    bystanders: float = 0.01  # share of the trains that move in a round though they overlap nothing
    pulls: tuple[int, ...] = (40, 90)  # for a sum: a weak pull packs more tightly, and a strong one orders better
    cut: float = 0.0025  # share of the horizon that goes at once
    easy_cut: float = 0.01  # the same, after trains fitted within `easy_work` each
    easy_work: int = 3_000
    patience: int = 20_000  # times trains to the power 2.5: the work after which a stuck grid is given up
    first_patience: int = 30_000  # for each train, until a new grid first fits
    patience_with_room: int = 10  # that grows with this power of the room that the grid was given
    retiming_work: int = 3_000  # for each train
    most_places: int = 12_000_000  # cells times slots: about 200 MB a worker
    most_slots: int = 200_000  # so that a row's costs fit 32 bits


SETTINGS = Settings()
