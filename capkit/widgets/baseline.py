"""How the panel's answer differs from one that was pinned."""

from collections.abc import Mapping
from dataclasses import dataclass

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.core.wording import some
from capkit.decisions.service import fit_in_words
from capkit.decisions.side_by_side import gain
from capkit.station.case import trains_in


@dataclass(frozen=True)
class Baseline:
    """`settings` has each control's value, by its label."""

    result: Compression | Plan
    settings: Mapping[str, object]

    def sentences(self, result: Compression | Plan | None, settings: Mapping[str, object]) -> list[str]:
        """What has moved since, and what that gives. `result` is the answer for `settings`, or None as yet."""
        moved = [f"{name} {was} → {settings[name]}" for name, was in self.settings.items() if settings[name] != was]
        lines = [f"Baseline: {_figure(self.result)}."]
        if not moved:
            return [*lines, "Move a control to compare."]
        return [*lines, f"Changed: {some(moved)}.", *([self._difference(result)] if result else [])]

    def _difference(self, result: Compression | Plan) -> str:
        pinned = self.result
        if isinstance(pinned, Plan) and isinstance(result, Plan):
            if result.value is None or pinned.value is None:
                return f"Now {_figure(result)}."
            least, most = result.value - (pinned.bound or 0), (result.bound or 0) - pinned.value
            proof = "which is proven" if least == most else f"an estimate: the true change is {least:+,} to {most:+,} s"
            if any(plan.any_periods_bound not in (None, plan.bound) for plan in (pinned, result)):
                proof += ", unless the tracks take more periods to come round"
            return f"The buffer changes by {result.value - pinned.value:+,} s, {proof}."
        if isinstance(pinned, Plan) or isinstance(result, Plan):
            return "One is a buffer and the other a capacity, so they cannot be compared. Pin this one to go on."
        found, low, high = gained = gain(pinned, result)
        if found is None or low is None or high is None:
            return "There is no capacity to compare."
        proof = "which is proven" if low == high else f"an estimate: the true change lies between {gained.interval()}"
        return f"The capacity changes by {found:+z.1%}, {proof}."


def _figure(result: Compression | Plan) -> str:
    if isinstance(result, Plan):
        return f"the service {fit_in_words(result)}"
    if result.capacity is None:
        return "no capacity"
    most = f", and at most {result.capacity_bound:,}" if (result.capacity_bound or 0) > result.capacity else ""
    return f"a capacity of {trains_in(result.case, result.capacity)}{most}"
