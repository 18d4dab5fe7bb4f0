"""The one renderer of answers."""

import json

from capkit.core.brief import Brief, Figure, bracketed, side_by_side
from capkit.core.wording import duration, with_flags

BRIEF = Brief(
    "It fits.",
    [Figure("Buffer", {"flat": "64 s", "<b>": "74 s"}, "proven"), Figure("Trains", "27", "found", "no more than 29")],
    reason=["", "The throat is the limit."],
    assumed=["2% growth", "typical delays"],
    detail=["<i>Cell 3</i> is busiest."],
)


def test_the_text_sets_schemes_side_by_side():
    assert BRIEF.text().splitlines()[:9] == [
        "It fits.",
        "",
        "         flat   <b>",
        "Buffer   64 s   74 s   proven",
        "Trains   27            found; no more than 29",
        "",
        "The throat is the limit.",
        "",
        "Assumed: 2% growth, typical delays.",
    ]
    assert BRIEF.sentences()[1] == "Buffer: 64 s for flat, 74 s for <b> (proven)."


def test_a_page_folds_the_detail_away_and_keeps_names_as_text():
    shown, folded = BRIEF.html().split("<details>")
    assert "&lt;b&gt;" in shown
    assert "&lt;i&gt;Cell 3" in folded


def test_a_brief_survives_json():
    assert Brief.from_dict(json.loads(json.dumps(BRIEF.to_dict()))).html() == BRIEF.html()


def test_long_times_are_in_minutes_or_hours():
    assert [duration(s) for s in (0, 74, -480, 490, 7500)] == ["0 s", "74 s", "-8 min", "8 min 10 s", "2 h 5 min"]


def test_a_figure_is_proven_only_where_every_scheme_meets_its_bound():
    assert side_by_side("N", {"a": (3, 3), "b": (4, 4)}).remark == "proven"
    assert side_by_side("N", {"a": (3, 5), "b": (4, 5)}).remark == "found; no more than 5"
    assert side_by_side("N", {"a": (3, 3), "b": (4, 5)}).remark == "found; no more than 5 for b"
    assert side_by_side("N", {"a": (3, 3), "b": (4, None)}).remark == "found"
    assert bracketed("Time", 600, 480, duration).sentence() == "Time: 10 min (found; no less than 8 min)."


def test_a_command_shows_its_own_flags_in_place_of_keywords():
    text = with_flags("fixed_times=False, periods=2, max_shift_s=60, a=b", {"fixed_times", "periods", "max_shift_s"})
    assert text == "--no-fixed-times, --periods 2, --max-shift 60, a=b"
    assert with_flags('mode="rail,tram".', {"mode"}) == '--mode "rail,tram".'
