"""Bounds on the most trains that need no model of the whole day."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from capkit.core.budget import Budget
from capkit.core.highs import solve_matrix
from capkit.saturation.case import SetLimits
from capkit.saturation.search.packing import Packing

_MEMORY = 0.93  # the weight of the past in the mean of the relaxed plans, which gives the direction
_FIRST_STEP, _GROWTH, _DECAY, _PATIENCE = 0.1, 1.1, 0.66, 12  # the volume algorithm's usual control of its step


def counting_bound(packing: Packing, limits: SetLimits) -> float:
    """What the slots and the train sets allow if no train stood in another's way."""
    # The placements of one candidate differ in nothing else that counts here.
    counts = np.array([packing.candidate, packing.trains, packing.to_depot, packing.from_depot])
    kind = np.ravel_multi_index(tuple(counts), tuple(counts.max(axis=1) + 1))
    columns = np.unique(kind, return_index=True)[1]
    sets, most = _set_rows(packing, limits)
    matrix = sparse.vstack([packing.matrix[:, columns][: packing.slots], sets[:, columns]])
    row_limits = (-np.inf, np.concatenate([np.ones(packing.slots), most]))
    bound = solve_matrix(packing.trains[columns], matrix, row_limits, (0, 1), Budget(), maximise=True).bound
    return float(packing.trains[columns].sum()) if bound is None else bound


def priced_bound(
    packing: Packing, limits: SetLimits, known: int, rounds: int, budget: Budget
) -> tuple[NDArray[np.float64], float]:
    """A Lagrangian bound, and how often each placement was chosen on the way to it. `known` is a plan's value.

    Every row gets a price of at least 0, and each slot takes its most profitable placement. That gives a bound at any
    prices, and the volume algorithm (Barahona and Anbil) moves them toward the best.
    """
    whole_sets, most = _set_rows(packing, limits)
    scale = np.maximum(1, np.sqrt(most))[:, None]  # or these few long rows would set the step for all
    matrix, sets, height = packing.matrix, whole_sets / scale, packing.matrix.shape[0]  # apart, since a copy is large
    room = np.concatenate([np.ones(height), most / scale[:, 0]])
    order = np.argsort(packing.first_slot, kind="stable")
    _, firsts, group = np.unique(packing.first_slot[order], return_index=True, return_inverse=True)

    def relaxed(prices: NDArray[np.float64]) -> tuple[float, NDArray[np.int64]]:
        profit = (packing.trains - prices[:height] @ matrix - prices[height:] @ sets)[order]
        best = np.maximum.reduceat(profit, firsts)
        winners = np.flatnonzero((profit == best[group]) & (profit > 0))
        chosen = order[winners[np.unique(group[winners], return_index=True)[1]]]
        return float(prices @ room + best.clip(0).sum()), chosen

    def overuse(chosen: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.concatenate([matrix[:, chosen].sum(axis=1), sets[:, chosen].sum(axis=1)]) - room

    prices, shares = np.zeros(len(room)), np.zeros(len(order))
    bound, chosen = relaxed(prices)
    excess, step, misses = overuse(chosen), _FIRST_STEP, 0
    for _ in range(rounds):
        direction = np.where((prices > 0) | (excess > 0), excess, 0)
        if budget.expired() or packing.rounded_down(bound, limits) <= known or not direction.any():
            break
        trial = (prices + step * (bound - 0.97 * known) / (direction @ direction) * direction).clip(0)
        value, chosen = relaxed(trial)
        excess = _MEMORY * excess + (1 - _MEMORY) * overuse(chosen)
        shares *= _MEMORY
        shares[chosen] += 1 - _MEMORY
        if value < bound:
            bound, prices, step, misses = value, trial, min(2, step * _GROWTH), 0
        elif (misses := misses + 1) % _PATIENCE == 0:
            step *= _DECAY
    return shares, bound


def _set_rows(packing: Packing, limits: SetLimits) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    rows, most = [packing.to_depot, packing.from_depot], list(packing.most_sets(limits))
    if limits.balance:
        rows += [packing.to_depot - packing.from_depot, packing.from_depot - packing.to_depot]
        most += [0, 0]
    return np.array(rows), np.array(most)
