"""What tunes the general search."""

from typing import NamedTuple


class Settings(NamedTuple):
    """Times, and the costs that stand for them, are in typical holds, so that no station is favoured."""

    clash: float = 0.5  # a clash costs its depth and this, times the weight of its pair of trains
    growth: float = 1.6  # of a pair's weight, in each round in which it still clashes
    decay: float = 0.9  # of what a weight has gained, in each round
    noise: float = 0.08  # on each move and each time, to break ties
    dwell_rent: float = 0.03  # of a second on any track, which keeps stays short
    load_price: float = 1.5  # of a second on the busiest cells
    step: float = 0.6  # between the times of a wide look
    jumps: float = 1.3  # looks at a random part of the day, for each placing
    bystanders: float = 0.012  # the share of the trains with no clash that are placed again in a round
    nearly: float = 5.0  # so little overlap may vanish in retiming
    margin: float = 2.5  # trains that are farther apart get their order in a retiming only if they come to clash
    pause: float = 1.5  # looks for each train between two retimings
    cut: float = 0.5  # from the span, once the trains fit
    trains_a_cut: float = 1000.0  # a long day is cut at several places at once
    last_cut: float = 0.1  # the same, at the end of the search
    patience: float = 2500.0  # the looks after which a cut is undone, and another tried
    lateness: float = 1.0  # for a sum: the cost of a train's second, against a second of overlap
    heat: float = 0.1  # by how much a worse timetable is kept. It falls to nothing


RESTLESS = Settings()
PATIENT = Settings(
    growth=1.2,
    decay=0.985,
    noise=0.04,
    dwell_rent=0.002,
    load_price=1.0,
    step=1.1,
    jumps=1.0,
    nearly=20.0,
    pause=0.5,
    cut=1.0,
    last_cut=0.3,
    patience=5000.0,
    heat=0.2,
    lateness=0.5,
)
FOR_BUFFERS = RESTLESS._replace(load_price=0.0), PATIENT._replace(load_price=1.0)
