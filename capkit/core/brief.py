"""What an answer says, as data, and the one way in which that becomes text or HTML."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from html import escape
from typing import Any, Literal

Standing = Literal["proven", "found", "simulated", ""]

_CELL = "padding: 0.2em 1.5em 0.2em 0; text-align: left; border: none"


@dataclass(frozen=True)
class Figure:
    """One row of an answer's small table.

    Attributes:
        label: What is measured: "Buffer between trains".
        value: The figure with its unit, or one for each scheme by the scheme's name.
        standing: `proven` if none is better, `found` if a checked timetable reaches it, `simulated`, or nothing.
        range: Where the true figure lies, or what the figure takes for granted: "no more than 29".
    """

    label: str
    value: str | Mapping[str, str]
    standing: Standing = ""
    range: str = ""

    @property
    def remark(self) -> str:
        return "; ".join(filter(None, [self.standing, self.range]))

    def sentence(self) -> str:
        value = self.value
        if not isinstance(value, str):
            value = ", ".join(f"{own} for {scheme}" for scheme, own in value.items())
        return f"{self.label}: {value} ({self.remark})." if self.remark else f"{self.label}: {value}."


def side_by_side(
    label: str, brackets: Mapping[str, tuple[float | None, float | None]], written: Callable[[Any], str] = "{:,}".format
) -> Figure:
    """For each scheme, what was found and its proven bound. It is `proven` only where all of them meet."""
    values = {scheme: "none" if found is None else written(found) for scheme, (found, _) in brackets.items()}
    known = {scheme: (found, bound) for scheme, (found, bound) in brackets.items() if found is not None}
    if known and all(found == bound for found, bound in known.values()):
        return Figure(label, values, "proven")
    limits = {scheme: written(bound) for scheme, (_, bound) in known.items() if bound is not None}
    side = "more" if any(bound is not None and bound > found for found, bound in known.values()) else "less"
    limit = ", ".join(
        f"{bound} for {scheme}" for scheme, bound in limits.items() if known[scheme][0] != known[scheme][1]
    )
    if len(limits) == len(values) and len(set(limits.values())) == 1:
        limit = next(iter(limits.values()))
    return Figure(label, values, "found" if known else "", f"no {side} than {limit}" if limit else "")


def bracketed(label: str, found: float, bound: float | None, written: Callable[[Any], str] = "{:,}".format) -> Figure:
    """As `side_by_side`, for one scheme."""
    return replace(side_by_side(label, {"": (found, bound)}, written), value=written(found))


@dataclass(frozen=True)
class Brief:
    """An answer for someone with a minute to spare. Each part is plain text, and empty strings are left out.

    Attributes:
        headline: The answer, in a sentence or two.
        figures: The few figures that it rests on.
        reason: Why it is so, in sentences.
        advice: What to do next, in sentences.
        caveats: Sentences that must not be missed, such as that the search was interrupted.
        assumed: Phrases, which follow "Assumed:".
        detail: Sentences that a page folds away.
    """

    headline: str
    figures: Sequence[Figure] = ()
    _: KW_ONLY
    reason: Sequence[str] = ()
    advice: Sequence[str] = ()
    caveats: Sequence[str] = ()
    assumed: Sequence[str] = ()
    detail: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Brief:
        parts: dict[str, Any] = data | {"figures": [Figure(**figure) for figure in data["figures"]]}
        return cls(**parts)

    def sentences(self) -> list[str]:
        """Everything, the most important first."""
        prose = [sentence for paragraph in self._paragraphs() for sentence in paragraph]
        return [self.headline, *map(Figure.sentence, self.figures), *prose, *filter(None, self.detail)]

    def text(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["   ".join(map(str.ljust, row, widths, strict=True)).rstrip() for row in rows]
        blocks = [[self.headline], table, *self._paragraphs()]
        if any(self.detail):
            blocks.append(["Details:", *(f"  {line}" for line in self.detail if line)])
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        parts = [f"<p><strong>{escape(self.headline)}</strong></p>"]
        if self.figures:
            body = "".join(map(_html_row, self._rows()))
            parts.append(f'<table style="margin: 0.6em 0; font-size: inherit; table-layout: auto">{body}</table>')
        parts += [f"<p>{'<br>'.join(map(escape, paragraph))}</p>" for paragraph in self._paragraphs()]
        if any(self.detail):
            items = "".join(f"<li>{escape(line)}</li>" for line in self.detail if line)
            parts.append(f'<details><summary style="cursor: pointer">Details</summary><ul>{items}</ul></details>')
        return (
            f'<div class="capkit-answer tex2jax_ignore mathjax_ignore" style="line-height: 1.45">{"".join(parts)}</div>'
        )

    def _rows(self) -> list[list[str]]:
        """The figures as a table, under the schemes' names if there are any."""
        by_scheme = (figure.value for figure in self.figures if not isinstance(figure.value, str))
        schemes = list(dict.fromkeys(scheme for values in by_scheme for scheme in values))
        rows = [["", *schemes, ""]] if schemes else []
        for figure in self.figures:
            if isinstance(figure.value, str):
                values = [figure.value, *("" for _ in schemes[1:])]
            else:
                values = [figure.value.get(scheme, "") for scheme in schemes]
            rows.append([figure.label, *values, figure.remark])
        return rows

    def _paragraphs(self) -> list[list[str]]:
        assumed = list(dict.fromkeys(filter(None, self.assumed)))
        joint = "; " if any("," in phrase for phrase in assumed) else ", "
        small_print = [*self.caveats, f"Assumed: {joint.join(assumed)}." if assumed else ""]
        return [list(filter(None, part)) for part in (self.reason, self.advice, small_print) if any(part)]


def _html_row(cells: list[str]) -> str:
    """The schemes' names and the figures stand out, and the remark in the last cell recedes."""
    label, *values, remark = map(escape, cells)
    inner = [label, *(f"<b>{value}</b>" for value in values), f'<span style="opacity: 0.7">{remark}</span>']
    return "<tr>" + "".join(f'<td style="{_CELL}">{cell}</td>' for cell in inner) + "</tr>"
