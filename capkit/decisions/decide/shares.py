"""The gain of each scheme as more of the trains turn back."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import pandas as pd

from capkit.core.budget import Budget
from capkit.core.errors import InputError
from capkit.core.files.tables import TableInput
from capkit.decisions.side_by_side import Gain, compress_together, gain
from capkit.station import variations
from capkit.station.case import Case
from capkit.station.mixes import read_mixes
from capkit.station.validation import validate_for_solving
from capkit.station.wording.case import time_of

_SHARES = (0, 0.2, 0.4, 0.6, 0.8, 1)
_MIX_WORK = 0.07  # the counted work of each compression, against that of `compress`
_MIX_FIGURES = ("value", "bound", "capacity", "capacity_bound", "occupation_rate", "bottleneck", "any_periods_bound")


def mixed_stations(
    stations: Mapping[str, Case], shares: Iterable[float] | None, mixes: TableInput | None
) -> list[tuple[float, dict[str, Case]]]:
    """The stations at each share of turn-backs. A default share that the case cannot have is left out."""
    if shares is not None and mixes is not None:
        raise InputError("Give turnback_shares or mixes, not both.")
    if shares is not None and (isinstance(shares, str) or not isinstance(shares, Iterable)):
        raise InputError(f"turnback_shares is {shares!r}, but must be a list of shares from 0 to 1.")
    if len(stations) < 2:
        return []
    changes: list[tuple[str | float, Callable[[Case], Case]]]
    if mixes is not None:
        changes = [(label, partial(Case.with_traffic, counts=mix)) for label, mix in read_mixes(mixes).items()]
    else:
        tried = _SHARES if shares is None else shares
        changes = [(share, partial(variations.with_turnback_share, share=share)) for share in tried]
    mixed = []
    for label, change in changes:
        try:
            cases = {name: change(station) for name, station in stations.items()}
            for station in cases.values():
                validate_for_solving(station)
        except InputError:
            if shares is None and mixes is None:
                continue
            raise
        mixed.append(
            (variations.turnback_share(next(iter(cases.values()))) if isinstance(label, str) else float(label), cases)
        )
    if len(mixed) == 1 and shares is None and mixes is None:  # every train turns back, or none can
        return []
    return sorted(mixed, key=lambda pair: pair[0])


def gains_by_share(
    mixed: list[tuple[float, dict[str, Case]]], budget: Budget, report: Callable[[float], None]
) -> pd.DataFrame:
    rows = []
    for done, (share, stations) in enumerate(mixed):
        if budget.expired():
            break
        report(done / len(mixed))
        results = compress_together(list(stations.values()), budget.share(1 / (len(mixed) - done), _MIX_WORK))
        for name, result in zip(stations, results, strict=True):
            gained = Gain() if result is results[0] else gain(results[0], result)
            rows.append((share, name, *(getattr(result, figure) for figure in _MIX_FIGURES), *gained))
    table = pd.DataFrame(rows, columns=["turnback_share", "scheme", *_MIX_FIGURES, *Gain._fields])
    table = table.astype(dict.fromkeys(Gain._fields, float))
    if mixed:
        first = next(iter(mixed[0][1].values()))
        table.attrs = {"case": first.name, "time": time_of(first)}
    return table
