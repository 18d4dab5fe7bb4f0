"""What a plan may be asked to keep, besides the rules of its case."""

from collections.abc import Mapping
from dataclasses import dataclass, field

MOST_TRAINS = 1_000  # in one period


@dataclass(frozen=True)
class Options:
    """`same_dwell` holds every service to one dwell, and `steady` just those that it names.

    `minute_give_s` lets the clock minute of some types move further than their tolerance.
    """

    period_s: int | None
    step_s: int = 1
    one_platform: bool = False
    same_dwell: bool = False
    steady: tuple[str, ...] = ()
    minute_give_s: Mapping[str, int] = field(default_factory=dict)
    periods: int = 1  # in which tracks and routes come round
