"""The quickest run of one train along a line.

The train pulls as hard as it can, holds each speed limit until its tail has passed it, and brakes at a steady rate.
Gradient is the mean under the train. The square of the speed is integrated over distance, so a start from rest needs
no special case, and a steady acceleration is exact.
"""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from capkit.core.errors import InputError
from capkit.station.diagram.case import Stock

GRAVITY_MS2 = 9.80665
KMH = 1 / 3.6  # in m/s
_STEP_M = 10.0
_SAME = 1e-7  # squared speeds or forces that differ by less differ by float error
# Force changes fastest just after a start, so the first steps are short.
_FIRST_STEPS_M = np.array([0.1, 0.3, 0.7, 1.5, 3.0, 6.0, 15.0])

Floats = NDArray[np.float64]


class Section(NamedTuple):
    length_m: float
    speed_kmh: float
    gradient_permille: float = 0.0  # uphill in the direction of travel


@dataclass(frozen=True, eq=False)
class Run:
    """Where the head of a train is, how fast it goes, and when. Time starts at 0; positions are along the sections."""

    stock: Stock
    position_m: Floats
    speed_ms: Floats
    time_s: Floats
    limit_ms: Floats  # the lowest limit under the train
    gradient_permille: Floats

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def acceleration_ms2(self) -> Floats:
        """On leaving each position."""
        return np.append(np.diff(self.speed_ms**2) / (2 * np.diff(self.position_m)), 0.0)

    def stretched(self, factor: float) -> Run:
        """The same run, with every part of it taking `factor` times as long."""
        return replace(self, speed_ms=self.speed_ms / factor, time_s=self.time_s * factor)

    def time_at(self, position_m: ArrayLike) -> Floats:
        """When the head is at these positions. Beyond its ends the run goes on at the same speed, or stands."""
        wanted = np.asarray(position_m, dtype=float)
        inside = np.clip(wanted, self.position_m[0], self.position_m[-1])
        index = np.searchsorted(self.position_m, inside, side="right") - 1
        speed = np.sqrt(np.interp(inside, self.position_m, self.speed_ms**2))
        within = _ratio(2 * (inside - self.position_m[index]), self.speed_ms[index] + speed)
        return self.time_s[index] + within + _ratio(wanted - inside, speed)


def run_train(
    stock: Stock,
    sections: Sequence[Section],
    *,
    start_m: float = 0.0,
    end_m: float | None = None,
    flying_start: bool = False,
    stops: bool = True,
) -> Run:
    """Run the head of a train from `start_m` to `end_m`, by default over all the sections from rest to rest.

    `stock` is the train, and `sections` are the line in travel order. The first and last go on for ever, so the run
    may reach beyond them. With `flying_start` the train comes in as fast as the limits and its brakes allow. Unless it
    `stops`, it leaves at speed. The run is the quickest possible, with no supplement.
    """
    edges = np.concatenate([[0.0], np.cumsum([section.length_m for section in sections])])
    position = _grid(edges, stock.length_m, start_m, float(edges[-1]) if end_m is None else end_m)
    step_limit = _limits_under_train(stock, sections, edges, (position[:-1] + position[1:]) / 2)
    limit = np.minimum(np.append(step_limit, step_limit[-1]), np.insert(step_limit, 0, step_limit[0]))
    gradient = _gradients_under_train(stock, sections, edges, position)

    allowed = limit**2
    if stops:
        allowed[-1] = 0.0
    reach = 2 * stock.braking_ms2 * position
    allowed = np.maximum(np.minimum.accumulate((allowed + reach)[::-1])[::-1] - reach, 0.0)
    speed = np.sqrt(_pull(stock, position, allowed, gradient, allowed.item(0) if flying_start else 0.0))
    return _timed(stock, position, speed, limit, gradient)


def steady_run(stock: Stock, start_m: float, end_m: float, speed_kmh: float) -> Run:
    """A run at one average speed."""
    speed = np.full(2, speed_kmh * KMH)
    return _timed(stock, np.array([start_m, end_m], dtype=float), speed, speed, np.zeros(2))


def _timed(stock: Stock, position: Floats, speed: Floats, limit: Floats, gradient: Floats) -> Run:
    time = np.concatenate([[0.0], np.cumsum(_ratio(2 * np.diff(position), speed[:-1] + speed[1:]))])
    return Run(stock, position, speed, time, limit, gradient)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(below > 0, above / np.where(below > 0, below, 1.0), 0.0)


def _grid(edges: Floats, train_m: float, start_m: float, end_m: float) -> Floats:
    """Regular steps, and every place where the head or the tail meets a new section."""
    if not end_m > start_m + 0.01:
        raise InputError(f"A run from {start_m:g} m to {end_m:g} m has no length.")
    regular = np.linspace(start_m, end_m, max(3, math.ceil((end_m - start_m) / _STEP_M) + 1))
    inner = np.unique(np.concatenate([regular, edges, edges + train_m, start_m + _FIRST_STEPS_M]).round(3))
    return np.concatenate([[start_m], inner[(inner > start_m + 0.002) & (inner < end_m - 0.002)], [end_m]])


def _limits_under_train(stock: Stock, sections: Sequence[Section], edges: Floats, head: Floats) -> Floats:
    limit = np.full(len(head), float(stock.speed_kmh))
    first = np.searchsorted(head, edges[:-1])
    last = np.searchsorted(head, edges[1:] + stock.length_m)
    first[0], last[-1] = 0, len(head)
    for section, begin, end in zip(sections, first, last, strict=True):
        np.minimum(limit[begin:end], section.speed_kmh, out=limit[begin:end])
    return limit * KMH


def _gradients_under_train(stock: Stock, sections: Sequence[Section], edges: Floats, head: Floats) -> Floats:
    heights = np.concatenate([[0.0], np.cumsum([s.length_m * s.gradient_permille for s in sections])])

    def height(at: Floats) -> Floats:
        before = np.minimum(at, 0.0) * sections[0].gradient_permille
        beyond = np.maximum(at - edges[-1], 0.0) * sections[-1].gradient_permille
        return np.interp(at, edges, heights) + before + beyond

    return (height(head) - height(head - stock.length_m)) / stock.length_m


def _tractive_effort(stock: Stock) -> Callable[[float], float]:
    """kN at a speed in m/s."""
    if not stock.effort:
        return lambda speed: stock.force_kn if speed * stock.force_kn <= stock.power_kw else stock.power_kw / speed
    # The curve goes on level at both ends. np.interp would take most of a run's time, called for one speed at a time.
    curve = [(-1.0, stock.effort[0][1]), *stock.effort, (math.inf, stock.effort[-1][1])]
    speeds = [kmh * KMH for kmh, _ in curve]

    def effort(speed: float) -> float:
        above = bisect(speeds, speed)
        share = (speed - speeds[above - 1]) / (speeds[above] - speeds[above - 1])
        return curve[above - 1][1] + share * (curve[above][1] - curve[above - 1][1])

    return effort


def _pull(stock: Stock, position: Floats, allowed: Floats, gradient: Floats, square: float) -> Floats:
    """Squared speeds under full power and within `allowed`, by the midpoint rule."""
    effort = _tractive_effort(stock)
    inertia_t = stock.mass_t * stock.rotating_mass
    slope_kn = (gradient[:-1] + gradient[1:]) / 2 * (stock.mass_t * GRAVITY_MS2 / 1000)

    def acceleration(square: float, slope: float) -> float:
        speed = math.sqrt(max(square, 0.0))
        kmh = speed / KMH
        resistance = stock.resistance_a + (stock.resistance_b + stock.resistance_c * kmh) * kmh
        return min((effort(speed) - resistance - slope) / inertia_t, stock.acceleration_ms2)

    # A train that holds its limit holds it until the limit or the gradient changes, so those steps are skipped.
    changes = np.flatnonzero(np.abs(np.diff(allowed[1:])) + np.abs(np.diff(slope_kn)) > _SAME) + 1
    changes_at = [*changes.tolist(), len(slope_kn)]
    squares, steps, here = allowed.copy(), np.diff(position), 0
    squares[0] = square
    while here < len(steps):
        step, slope, ceiling, before = steps.item(here), slope_kn.item(here), allowed.item(here + 1), square
        square += 2 * step * acceleration(square + step * acceleration(square, slope), slope)
        if square >= ceiling and abs(before - ceiling) <= _SAME:
            square, here = ceiling, changes_at[bisect(changes_at, here)]
            continue
        here += 1
        if square <= 0 < ceiling:
            raise InputError(
                f'stock "{stock.name}" stalls after {position[here] - position[0]:.0f} m, on a gradient of '
                f"{gradient[here]:.3g} per mille. Check its mass, its force and its resistance."
            )
        squares[here] = square = max(min(square, ceiling), 0.0)
    return squares
