"""Several answers as one: the first screen of a report, and its entry in the summary of a run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure
from capkit.core.errors import InputError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary(Answer):
    """The first of the `answers` leads. The `opening` precedes its headline, and `advice` replaces its next step."""

    answers: tuple[Answer, ...]
    qualifiers: tuple[str, ...]  # for each answer, words that follow its figure's label
    opening: tuple[str, ...]
    advice: str

    def brief(self) -> Brief:
        briefs = [answer.brief() for answer in self.answers]
        lead = briefs[0] if briefs else Brief("")
        steps = [step for step in (self.advice, *lead.advice) if step]
        further_steps = [] if self.advice else steps[1:]
        # A reader meets the next step straight after the headline and the figures. The reason follows it.
        return replace(
            lead,
            headline=" ".join([*self.opening, lead.headline]).strip(),
            figures=self._figures(briefs),
            reason=(),
            advice=steps[:1],
            caveats=[*lead.reason, *further_steps, *lead.caveats],
        )

    def _figures(self, briefs: list[Brief]) -> list[Figure]:
        """Those of the leading study, with its schemes side by side. Beside other studies, each gives its first."""
        by_scheme, others = {}, []
        for answer, brief, words in zip(self.answers, briefs, self.qualifiers, strict=True):
            scheme = getattr(answer, "scheme", None) or ""
            if type(answer) is type(self.answers[0]) and scheme not in by_scheme:
                by_scheme[scheme] = brief.figures
            else:
                others += [replace(own, label=f"{own.label} {words}".strip()) for own in brief.figures[:1]]
        own = list(_side_by_side(by_scheme)) if len(by_scheme) > 1 else next(iter(by_scheme.values()), ())
        return [*own[:1], *others] if others else list(own)

    def summary(self) -> dict[str, Any]:
        return self.answers[0].summary() if self.answers else super().summary()


def _side_by_side(by_scheme: Mapping[str, Sequence[Figure]]) -> Iterator[Figure]:
    rows: dict[str, dict[str, Figure]] = {}
    for scheme, figures in by_scheme.items():
        for figure in figures:
            rows.setdefault(figure.label, {})[scheme] = figure
    for label, row in rows.items():
        values = {scheme: str(row[scheme].value) if scheme in row else "none" for scheme in by_scheme}
        first = next(iter(row.values()))
        if len({figure.remark for figure in row.values()}) == 1:
            yield replace(first, value=values)
        else:
            yield Figure(label, values, range=", ".join(f"{scheme}: {own.remark}" for scheme, own in row.items()))


def summarise(*parts: Answer | tuple[Answer | None, str] | str | None, advice: Answer | str | None = None) -> Summary:
    """Several answers as one: the first one's headline and next step, and the leading figure of each.

    A notebook that displays it gives its report a first screen, and an entry in the summary of the run.

    Args:
        *parts: Answers of any studies. One study's answers for several schemes are set side by side.
            Text is put before the headline, and None is skipped.
            A pair such as `(delays, "once repaired")` adds to a label.
        advice: What to do next, in place of the first answer's advice: a sentence, or the answer to take it from.
    """
    pairs = [part if isinstance(part, tuple) else (part, "") for part in parts]
    for part in (*(part for part, _ in pairs), advice):
        if not isinstance(part, Answer | str | None):
            raise InputError(f"summarise takes the answers of studies, and text, but not a {type(part).__name__}.")
    if isinstance(advice, Answer):
        advice = next(filter(None, advice.brief().advice), "")
    return Summary(
        answers=tuple(part for part, _ in pairs if isinstance(part, Answer)),
        qualifiers=tuple(words for part, words in pairs if isinstance(part, Answer)),
        opening=tuple(part for part in parts if isinstance(part, str)),
        advice=advice or "",
    )
