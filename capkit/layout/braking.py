"""The ETCS limit braking curve: how much line must be clear ahead of a train for it to run unhindered.

This is the gamma model as Fernández-Rodríguez et al. (2025) use it, with one safe deceleration.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from capkit.core.errors import InputError, require_choice
from capkit.layout.motion import GRAVITY_MS2, KMH, Floats, Run
from capkit.station.diagram.case import Stock

DRIVINGS = ("manual", "automatic")
DRIVER_S = 4.0  # T_driver, a fixed value of ETCS
_MOST_COASTING_MS2 = 0.4  # the cap on A_est2


class BrakingDistances(NamedTuple):
    """Metres before the end of authority at which a train meets each curve."""

    ebd_m: Floats  # emergency brake deceleration
    ebi_m: Floats  # emergency brake intervention
    permitted_m: Floats


def braking_distances(
    stock: Stock,
    speed_kmh: ArrayLike,
    *,
    driving: str = "manual",
    acceleration_ms2: ArrayLike = 0.0,
    gradient_permille: ArrayLike = 0.0,
    service_brake_s: float = 0.0,
    speed_error_kmh: float = 0.0,
) -> BrakingDistances:
    """The three curves of `stock`, at one `speed_kmh` or many.

    `driving` is "manual", or "automatic", which drops the driver's delay and `service_brake_s`, the time that the
    service brake takes to apply. `acceleration_ms2` is the train's at that moment, and `gradient_permille` is uphill.
    `speed_error_kmh` is how much faster than measured the train may be.
    """
    manual = require_choice("driving", driving, DRIVINGS) == "manual"
    speed = np.asarray(speed_kmh, dtype=float) * KMH
    gradient = np.asarray(gradient_permille, dtype=float)
    deceleration = stock.emergency_ms2 + GRAVITY_MS2 * gradient / 1000 / stock.rotating_mass
    if np.any(deceleration <= 0):
        raise InputError(f'stock "{stock.name}" cannot stop on a gradient of {gradient.min():.3g} per mille.')

    measured = speed + speed_error_kmh * KMH
    pulling_s = stock.traction_cutoff_s
    coasting_s = max(stock.brake_delay_s - pulling_s, 0.0)
    gained_pulling = np.maximum(acceleration_ms2, 0.0) * pulling_s
    gained_coasting = np.clip(acceleration_ms2, 0.0, _MOST_COASTING_MS2) * coasting_s
    unbraked_m = (measured + gained_pulling / 2) * pulling_s
    unbraked_m = unbraked_m + (measured + gained_pulling + gained_coasting / 2) * coasting_s
    ebi = unbraked_m + (measured + gained_pulling + gained_coasting) ** 2 / (2 * deceleration)
    reaction_s = DRIVER_S + service_brake_s if manual else 0.0
    return BrakingDistances(speed**2 / (2 * deceleration), ebi, ebi + speed * reaction_s)


def time_needed(run: Run, position_m: ArrayLike, driving: str = "manual") -> Floats:
    """When the train first needs authority beyond each position: its limit braking curve then ends there.

    `driving` is as for `braking_distances`. A train that comes in at speed needs the first positions before
    time 0. A position that the curve never reaches is needed at the end of the run.
    """
    wanted = np.asarray(position_m, dtype=float)
    ahead = braking_distances(
        run.stock,
        run.speed_ms / KMH,
        driving=driving,
        acceleration_ms2=run.acceleration_ms2,
        gradient_permille=_worst_ahead(run),
    ).permitted_m
    reach = np.maximum.accumulate(run.position_m + ahead)
    # The first step in which the curve gets there; `reach` can stand still, so np.interp would not do.
    step = np.clip(np.searchsorted(reach, wanted), 1, len(reach) - 1)
    own = (run.position_m + ahead)[step - 1]
    share = np.clip((wanted - own) / np.maximum(reach[step] - own, 1e-9), 0.0, 1.0)
    head = run.position_m[step - 1] + share * (run.position_m[step] - run.position_m[step - 1])
    return run.time_at(np.where(wanted <= reach[0], wanted - ahead[0], head))


def _worst_ahead(run: Run) -> Floats:
    """The steepest fall between each position and where the train would stop from it, as ETCS errs on the safe side."""
    gradient = run.gradient_permille
    if np.ptp(gradient) < 1e-9:
        return gradient
    ahead = braking_distances(run.stock, run.speed_ms / KMH, gradient_permille=gradient.min()).permitted_m
    ends = np.searchsorted(run.position_m, run.position_m + ahead, side="right")
    spans = np.column_stack([np.arange(len(gradient)), ends]).ravel()
    return np.minimum.reduceat(np.append(gradient, np.inf), spans)[::2]
