"""The delays that trains bring with them, by an exponential law or as measured."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from capkit.core.errors import InputError, Problems, did_you_mean, require_number
from capkit.core.files.columns import Column, Table
from capkit.core.files.tables import TableInput, read_table
from capkit.core.knock_on import Floats
from capkit.core.limits import MOST_SECONDS
from capkit.station.case import Case
from capkit.station.validation import Names

_SORTS = ("entry_delay_s", "dwell_delay_s")
MEASURED = Table(
    "measured delays",
    (
        Column("type", default=""),
        Column(
            "entry_delay_s", "number", unit="s", default=None, least=-MOST_SECONDS, most=MOST_SECONDS, also=("delay_s",)
        ),
        Column("dwell_delay_s", "number", unit="s", default=None, least=-MOST_SECONDS, most=MOST_SECONDS),
    ),
)


@dataclass(frozen=True)
class Law:
    """One of the `measured` delays, each as likely. With none, that `share` of delays are exponential."""

    mean_s: float = 0.0
    share: float = 0.0
    measured_s: tuple[float, ...] = ()

    def at(self, draws: Floats) -> Floats:
        """From pairs of uniform numbers, so that one seed gives comparable days under any law."""
        if self.measured_s:
            return np.asarray(self.measured_s)[(draws[..., 0] * len(self.measured_s)).astype(np.int64)]
        return np.where(draws[..., 1] < self.share, -np.log1p(-draws[..., 0]) * self.mean_s, 0.0)


@dataclass(frozen=True)
class Trial:
    """The laws are by type. With `priorities`, also by type, a dispatcher is at work."""

    days: int
    entry: Mapping[str, Law]
    dwell: Mapping[str, Law]
    on_time_s: float
    seed: int
    incidents: Mapping[str, float] = field(default_factory=dict)
    priorities: Mapping[str, float] | None = None


def draw(random: np.random.Generator, days: int, laws: Sequence[Law | None]) -> Floats:
    """By day and event. An event with no law has no delay."""
    draws, delays = random.random((days, len(laws), 2)), np.zeros((days, len(laws)))
    events: dict[int, list[int]] = defaultdict(list)
    for event, law in enumerate(laws):
        events[id(law)].append(event)
    for alike in events.values():
        if law := laws[alike[0]]:
            delays[:, alike] = law.at(draws[:, alike])
    return delays


def laws_of(
    case: Case,
    entry_delay_s: float | Mapping[str, float],
    dwell_delay_s: float | Mapping[str, float],
    delayed_share: float,
    measured: TableInput | None = None,
) -> tuple[dict[str, Law], dict[str, Law]]:
    """Of entries and of dwells. Measurements come first: a type's own, or else those that name no type."""
    share = require_number("delayed_share", delayed_share, most=1)
    samples = {} if measured is None else _read_measured(case, measured)
    found = []
    for sort, given in zip(_SORTS, (entry_delay_s, dwell_delay_s), strict=True):
        means_s = numbers_by(sort, given, case.type_by_name)
        own = {name: samples.get((sort, name)) or samples.get((sort, ""), ()) for name in case.type_by_name}
        found.append({name: Law(means_s.get(name, 0), share, tuple(sorted(own[name]))) for name in own})
    return found[0], found[1]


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


def numbers_by(name: str, given: float | Mapping[str, float], known: Iterable[str]) -> dict[str, float]:
    names = dict.fromkeys(known)
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, require_number(name, given, most=MOST_SECONDS))
    for key in given.keys() - names:
        raise InputError(f'{name} names "{key}", which is not known.{did_you_mean(key, names)}')
    return {key: require_number(f'{name} of "{key}"', value, most=MOST_SECONDS) for key, value in given.items()}
