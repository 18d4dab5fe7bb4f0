"""How the panel's answer differs from one that was pinned."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from capkit.capacity.compress import findings
from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan, with_proof_of
from capkit.core.brief import Brief
from capkit.core.wording import some
from capkit.decisions.side_by_side import gain

type Shown = Compression | Plan
type Settings = Mapping[str, object]  # each control's value, by its label


@dataclass(frozen=True)
class Baseline:
    result: Shown
    settings: Settings

    def shared_with(self, result: Shown) -> tuple[Baseline, Shown]:
        """Both, each with what the other has found or proven for it. So no change is the search's luck alone."""
        pinned = self.result
        if isinstance(result, Compression) and isinstance(pinned, Compression):
            result, pinned = findings.shared([result, pinned])
        elif isinstance(result, Plan) and isinstance(pinned, Plan) and result.case == pinned.case:
            # The pinned plan's budget was cancelled by the next move, though its search had ended.
            result = pinned = replace(_best_of(result, pinned), budget=result.budget)
        return replace(self, result=pinned), result

    def brief(self, result: Shown | None, settings: Settings) -> Brief:
        """`result` is the answer for these `settings`, or None as yet."""
        own = self.result.brief()
        figures = [replace(figure, label=f"Baseline: {figure.label.lower()}") for figure in own.figures[:1]]
        reason = [] if figures else [f"Baseline: {own.headline}"]
        moved = moves(self.settings, settings)
        if not moved:
            return Brief("Pinned. Move a control to compare.", figures, reason=reason)
        changed = some(f"{name} {self.settings[name]} → {settings[name]}" for name in moved)
        return Brief(f"{changed}. {self._difference(result) if result else ''}".strip(), figures, reason=reason)

    def _difference(self, result: Shown) -> str:
        pinned = self.result
        if isinstance(pinned, Plan) and isinstance(result, Plan):
            if result.value is None or pinned.value is None:
                return "There is no buffer to compare."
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


def moves(before: Settings, now: Settings) -> list[str]:
    """The labels of the controls that differ."""
    return [name for name, value in before.items() if now[name] != value]


def _best_of(new: Plan, old: Plan) -> Plan:
    """Of two plans for one case: the greater buffer, with the stronger proof."""
    if new.value is None or old.value is None:
        is_settled = old.value is not None or (old.infeasible and not new.infeasible)
        return old if is_settled else new
    return with_proof_of(new, old) if new.value > old.value else with_proof_of(old, new)
