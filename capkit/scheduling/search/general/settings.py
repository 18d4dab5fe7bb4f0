"""What tunes the general search."""

from typing import NamedTuple


class Settings(NamedTuple):
    """Times, and the costs that stand for them, are in typical holds, so that no station is favoured."""

    clash: float = 0.5  # a clash costs its depth and this, times the weight of its pair of trains
    growth: float = 1.6  # of a pair's weight, in each round in which it still clashes
    decay: float = 0.9  # of what a weight has gained, in each round
    noise: float = 0.08  # on each move and each time, to break ties
    dwell_rent: float = 0.05  # of a second on any track, which keeps stays short
    load_price: float = 0.5  # of a second on the busiest cells
    step: float = 0.6  # between the times of a wide look
    jumps: float = 1.3  # looks at a random part of the day, for each placing
    bystanders: float = 0.012  # the share of the trains with no clash that are placed again in a round
    nearly: float = 30.0  # so little overlap may vanish in retiming
    margin: float = 2.5  # trains that are farther apart get their order in a retiming only if they come to clash
    pause: float = 0.5  # looks for each train between two retimings
    cut: float = 0.8  # from the span, once the trains fit
    last_cut: float = 0.3  # the same, at the end of the search
    patience: float = 800.0  # the looks after which a cut is undone, and another tried
    heat: float = 0.15  # by how much a worse timetable may be that is kept. It falls to nothing
    lateness: float = 1.0  # for a sum: the cost of a train's second, against a second of overlap


# Quick trials suit stations with few routes. Where they are many, a clash takes longer to work its way out.
RESTLESS = Settings()
PATIENT = Settings(
    growth=1.2,
    decay=0.985,
    noise=0.04,
    dwell_rent=0.002,
    load_price=2.0,
    step=1.1,
    jumps=1.0,
    nearly=20.0,
    cut=0.6,
    last_cut=0.2,
    patience=5000.0,
    heat=0.15,
    lateness=0.5,
)
# A buffer is decided by its tightest place, and hardly by load.
FOR_BUFFERS = (
    Settings(dwell_rent=0.03, load_price=0.0, nearly=5.0, pause=1.5, patience=2500.0),
    PATIENT._replace(load_price=1.0),
)
