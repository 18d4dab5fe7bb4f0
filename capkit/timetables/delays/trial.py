"""The delays that trains bring with them, by an exponential law or as measured."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from capkit.core.errors import InputError, Problems, did_you_mean, require_number, require_whole
from capkit.core.files.columns import Column, Table
from capkit.core.files.tables import TableInput, read_table
from capkit.core.knock_on import Floats
from capkit.core.limits import MOST_SECONDS
from capkit.station.case import Case
from capkit.station.validation import Names

_MOST_DAYS = 100_000
_SORTS = ("entry_delay_s", "dwell_delay_s")
_DELAY = Column("dwell_delay_s", "number", unit="s", default=None, least=-MOST_SECONDS, most=MOST_SECONDS)
MEASURED = Table(
    "measured delays", (Column("type", default=""), replace(_DELAY, name="entry_delay_s", also=("delay_s",)), _DELAY)
)

Events = dict[str, list[int]]  # by the type of their train


@dataclass(frozen=True)
class Law:
    """One of the `measured` delays, each as likely. With none, that `share` of delays are exponential."""

    mean_s: float
    share: float
    measured_s: Floats

    def at(self, draws: Floats) -> Floats:
        """From pairs of uniform numbers, so that one seed gives comparable days under any law."""
        if len(self.measured_s):
            return self.measured_s[(draws[..., 0] * len(self.measured_s)).astype(np.int64)]
        return np.where(draws[..., 1] < self.share, -np.log1p(-draws[..., 0]) * self.mean_s, 0.0)


@dataclass(frozen=True)
class Trial:
    """The laws are by type. With `priorities`, also by type, a dispatcher is at work."""

    days: int
    entry: Mapping[str, Law]
    dwell: Mapping[str, Law]
    on_time_s: float
    seed: int
    priorities: Mapping[str, float] | None
    incidents: Mapping[str, float] = field(default_factory=dict)


def draw(random: np.random.Generator, shape: tuple[int, int], laws: Mapping[str, Law], events: Events) -> Floats:
    """By day and event. An event that is not listed has no delay."""
    draws, delays = random.random((*shape, 2)), np.zeros(shape)
    for name, own in events.items():
        delays[:, own] = laws[name].at(draws[:, own])
    return delays


def trial_of(
    case: Case,
    days: int,
    entry_delay_s: float | Mapping[str, float],
    dwell_delay_s: float | Mapping[str, float],
    delayed_share: float,
    measured_delays: TableInput | None,
    dispatch: bool,
    priorities: Mapping[str, float] | None,
    on_time_s: float,
    seed: int,
) -> Trial:
    if not isinstance(dispatch, bool):
        raise InputError(f"dispatch is {dispatch!r}, but must be True or False.")
    if priorities is not None and not dispatch:
        raise InputError("priorities are the dispatcher's. Pass dispatch=True as well.")
    weights = numbers_by("priorities", {} if priorities is None else priorities, case.type_by_name, above=True)
    share = require_number("delayed_share", delayed_share, most=1)
    samples = {} if measured_delays is None else _read_measured(case, measured_delays)

    def laws(sort: str, given: float | Mapping[str, float]) -> dict[str, Law]:
        """Measurements come first: a type's own, or else those that name no type."""
        means_s, of_any = numbers_by(sort, given, case.type_by_name), samples.get((sort, ""), [])
        return {
            name: Law(means_s.get(name, 0), share, np.sort(samples.get((sort, name), of_any)))
            for name in case.type_by_name
        }

    return Trial(
        require_whole("days", days, 1, _MOST_DAYS),
        laws("entry_delay_s", entry_delay_s),
        laws("dwell_delay_s", dwell_delay_s),
        require_number("on_time_s", on_time_s, most=MOST_SECONDS),
        seed,
        weights if dispatch else None,
    )


def _read_measured(case: Case, measured: TableInput) -> dict[tuple[str, str], list[float]]:
    problems, types = Problems(), Names(case.type_by_name)
    samples: dict[tuple[str, str], list[float]] = defaultdict(list)
    for row in read_table(measured, MEASURED, problems):
        if row["type"] and row["type"] not in types:
            problems.add(row.place, f'type "{row["type"]}" is not in {case.name}.{types.hint(row["type"])}')
        for sort in (sort for sort in _SORTS if row[sort] is not None):
            samples[sort, row["type"]].append(max(0.0, row[sort]))  # an early train waits for its time
    if not samples and not problems:
        problems.add("measured_delays", f"there are no delays. Give a column {' or '.join(_SORTS)}, in seconds.")
    problems.raise_if_any()
    return samples


def numbers_by(
    name: str, given: float | Mapping[str, float], known: Iterable[str], above: bool = False
) -> dict[str, float]:
    """One number for all that are `known`, or one each for some. With `above`, none may be 0."""
    names = dict.fromkeys(known)
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, require_number(name, given, most=MOST_SECONDS, above=above))
    for key in given.keys() - names:
        raise InputError(f'{name} names "{key}", which is not known.{did_you_mean(key, names)}')
    return {key: require_number(f'{name} of "{key}"', given[key], most=MOST_SECONDS, above=above) for key in given}
