"""The table that says which track each platform is, by which borders each neighbour lies, and what each line runs."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from capkit.core.errors import Problems, did_you_mean
from capkit.core.files.tables import Column, Table, TableInput, read_table
from capkit.core.files.values import join_list
from capkit.station.case import Case
from capkit.station.paths import tracks_named
from capkit.station.timetable.names import begins, number_of, words_of
from capkit.timetables.gtfs.calls import Station
from capkit.timetables.gtfs.sides import Sides
from capkit.timetables.gtfs.trains import Train

DEPOT = "(depot)"
GIVEN, GUESSED = "given", "guessed"
MATCHING = Table(
    "matching",
    (
        Column("kind", "choice", "What is matched.", choices=("platform", "from", "to", "line")),
        Column(
            "feed", note=f"The feed's platform, neighbouring station or line. {DEPOT} is where trains start and end."
        ),
        Column(
            "case",
            "list",
            "The case's tracks, borders or train types, the usual one first.",
            default=(),
            needs_header=True,
        ),
        Column("line", note="On a platform, from or to row: it is for this line alone.", default=""),
        Column("platform", note="On a from or to row: it is for this platform alone.", default=""),
    ),
    telling=lambda header, _: header not in ("trains", "basis"),  # which the answer's table adds
)


class Key(NamedTuple):
    kind: str
    feed: str
    line: str = ""
    platform: str = ""

    @property
    def of_platform(self) -> Key:
        return Key("platform", self.platform, self.line)


class Match(NamedTuple):
    names: tuple[str, ...]
    basis: str


class Names:
    """What the table calls the feed's stops and neighbours: by code or name, and by id where two would be alike."""

    def __init__(self, station: Station, trains: list[Train], sides: Sides) -> None:
        stops = sorted({stop for train in trains for stop in train.stops})
        platforms = defaultdict(set)
        for stop in stops:
            platforms[station.code(stop)].add(station.platforms[stop])
        self.platform = {
            s: station.code(s) if station.code(s) and len(platforms[station.code(s)]) == 1 else s for s in stops
        }
        alike = Counter(neighbour.name for neighbour in sides.neighbours.values())
        self.neighbour = {key: n.name if alike[n.name] == 1 else key for key, n in sides.neighbours.items()} | {
            "": DEPOT
        }

    def ends(self, train: Train) -> tuple[Key, Key]:
        return (
            Key("from", self.neighbour[train.origin], train.first.about.line, self.platform[train.stay_in.stop]),
            Key("to", self.neighbour[train.destination], train.last.about.line, self.platform[train.stay_out.stop]),
        )


@dataclass(frozen=True)
class Matching:
    rows: dict[Key, Match]

    def key_for(self, key: Key) -> Key:
        """The narrowest row that applies, the planner's before any that was found."""
        wider = (key, key._replace(line=""), key._replace(platform=""), Key(key.kind, key.feed))
        rows = (other for other in wider if other in self.rows)
        return min(rows, key=lambda other: self.rows[other].basis != GIVEN, default=wider[-1])

    def __getitem__(self, key: Key) -> tuple[str, ...]:
        return self.rows.get(self.key_for(key), Match((), "")).names

    def under(self, given: Matching) -> Matching:
        """A row that the planner gives for a neighbour replaces all that were found for it."""
        kept = {key: match for key, match in self.rows.items() if Key(key.kind, key.feed) not in given.rows}
        return replace(self, rows=kept | given.rows)

    def as_used(self, used: dict[Key, set[str]]) -> Matching:
        """Without the borders that were found but that no train took, and with those that trains had to take."""
        rows = dict(self.rows)
        for key, taken in used.items():
            if rows[key].basis != GIVEN:
                names, basis = rows[key]
                others = sorted(taken.difference(names))
                rows[key] = Match((*(n for n in names if n in taken), *others), GUESSED if others else basis)
        return Matching(rows)

    def table(self, trains: list[Train], names: Names) -> pd.DataFrame:
        counts: Counter[Key] = Counter()
        for train in trains:
            ends = names.ends(train)
            counts.update({key for end in ends for key in (Key("line", end.line), self.key_for(end.of_platform))})
            counts.update(map(self.key_for, ends))
        kinds = MATCHING.columns[0].choices
        keys = sorted(self.rows, key=lambda key: (kinds.index(key.kind), *map(_natural, key[1:])))
        rows = [(*k[:2], join_list(self.rows[k].names), *k[2:], counts[k], self.rows[k].basis) for k in keys]
        return pd.DataFrame(rows, columns=[*MATCHING.column_names, "trains", "basis"])


def platforms_and_lines(case: Case, station: Station, trains: list[Train], names: Names) -> Matching:
    rows = {Key("platform", name): _track(case, station.code(stop), stop) for stop, name in names.platform.items()}
    for line in {call.about.line for train in trains for call in (train.first, train.last)}:
        words = words_of(line)
        alike = [t.name for t in case.train_types if words and begins(t.name, line)] or [
            t.name for t in case.train_types if words and words[0].isalpha() and _is_class(t.name, words[0])
        ]
        rows[Key("line", line)] = Match(tuple(alike), "name" if alike else "")
    return Matching(rows)


def read_matching(given: TableInput, case: Case, trains: list[Train], names: Names) -> tuple[Matching, list[str]]:
    """The planner's rows, and the places of those that no train of this day needs."""
    problems, unused = Problems("the matching"), []
    ends = {end for train in trains for end in names.ends(train)}
    platforms, lines = _by_fold(names.platform.values(), names.platform), _by_fold(end.line for end in ends)
    neighbours = _by_fold(names.neighbour.values(), names.neighbour)
    borders = set(case.border_names)
    choices = {
        "platform": (platforms, "a track", case.tracks),
        "from": (neighbours, "a border that trains enter by", sorted(borders & {r.origin for r in case.routes})),
        "to": (neighbours, "a border that trains leave by", sorted(borders & {r.destination for r in case.routes})),
        "line": (lines, "a train type", list(case.type_by_name)),
    }
    every_name = _by_fold([*case.tracks, *case.border_names, *case.type_by_name])
    rows: dict[Key, Match] = {}
    for row in read_table(given, MATCHING, problems):
        of_feed, noun, known = choices[row["kind"]]
        of_case, whole = _by_fold(known), " ".join(row["case"])
        matched = []
        # A single name needs no quotes.
        for name in [whole] if whole.casefold() in every_name else filter(None, (n.rstrip(",") for n in row["case"])):
            found = of_case.get(name, of_case.get(name.casefold()))
            if row["kind"] == "platform":
                found = _only(tracks_named(case, name))
            if found is None:
                problems.add(row.place, f'"{name}" is not {noun} in {case.name}.{did_you_mean(name, known)}')
            matched.append(found or name)
        parts = [(row["feed"], of_feed), (row["line"], lines), (row["platform"], platforms)]
        if row["kind"] in ("platform", "line") and (row["platform"] or (row["line"] and row["kind"] == "line")):
            problems.add(row.place, f"a {row['kind']} row takes no {'platform' if row['platform'] else 'line'}.")
        elif absent := [(text, among) for text, among in parts if text and text.casefold() not in among]:
            text, among = absent[0]
            unused.append(f'{row.place} is not used: no train has "{text}".{did_you_mean(text, among.values())}')
        else:
            key = Key(row["kind"], *(text and among.get(text, among[text.casefold()]) for text, among in parts))
            if key not in rows or not rows[key].names:
                rows[key] = Match(tuple(matched), GIVEN)
            elif matched and rows[key].names != tuple(matched):
                problems.add(row.place, f'"{key.feed}" is matched otherwise in an earlier row.')
    problems.raise_if_any()
    return Matching(rows), unused


def _track(case: Case, code: str, stop: str) -> Match:
    number = number_of(code)
    if track := next(filter(None, (_only(tracks_named(case, text)) for text in (code, number, stop) if text)), None):
        return Match((track,), "name")
    alike = [track for track in case.tracks if [str(int(n)) for n in re.findall(r"\d{1,9}", track)] == [number]]
    return Match((alike[0],), "number") if len(alike) == 1 else Match((), "")


def _only(tracks: list[str]) -> str | None:
    return tracks[0] if len(tracks) == 1 else None


def _is_class(type_name: str, letters: str) -> bool:
    """Line RE 7 runs as the type "RE east", but not as "RE 1"."""
    words = words_of(type_name)
    return words[:1] == [letters] and not "".join(words[1:2]).isdecimal()


def _by_fold(names: Iterable[str], other_names: dict[str, str] | None = None) -> dict[str, str]:
    exact = (other_names or {}) | {name: name for name in names}
    return {text.casefold(): name for text, name in exact.items()} | exact


def _natural(text: str) -> list[tuple[int, str]]:
    return [(len(part) if part.isdecimal() else 0, part) for part in re.split(r"(\d+)", text)]
