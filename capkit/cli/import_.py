"""capkit import"""

import warnings
import zipfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

import capkit
from capkit.cli import options
from capkit.core.errors import CapkitWarning, InputError
from capkit.core.files.archives import Archive

_OF_FEED = ("date", "onto", "scheme", "matching", "mode", "longest_turn_s", "least_dwell_s")
_NEVER_IMPORTED = ("borders.csv", "windows.csv", "relations.csv", "stock.csv")  # so a user's own may stay


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="railML, OpenStreetMap (.osm, .pbf, JSON, GeoJSON), RailJSON, or a GTFS feed",
    )
    parser.add_argument(
        "--derive-routes", action="store_true", help="ignore the routes that a railML file lists, and allow every way"
    )
    parser.add_argument("--alternatives", type=int, metavar="N", help="routes to keep between two ends (default: 3)")
    parser.add_argument(
        "--station",
        action="append",
        metavar="NAME",
        help="the station to take. In a GTFS feed, its name or id, or several with commas between them",
    )
    parser.add_argument("--date", metavar="YYYY-MM-DD", help="in a GTFS feed: the day")
    parser.add_argument("--onto", metavar="CASE", help="in a GTFS feed: put the day on this case's tracks and borders")
    parser.add_argument("--matching", metavar="FILE", help="with --onto: the matching.csv that you have corrected")
    options.add(parser, "scheme")
    parser.add_argument(
        "--mode",
        metavar="M",
        help="in a GTFS feed: rail, metro, tram, monorail, funicular, several or all (default: the first that calls)",
    )
    options.add_seconds(
        parser, "--longest-turn", "in a GTFS feed: link no arrival to a later departure than this (default: 3600)"
    )
    options.add_seconds(parser, "--least-dwell", "in a GTFS feed: lengthen shorter stops to this (default: 0)")
    options.add_out(parser, help="write a station case to this folder, or to a workbook if it ends in .xlsx", writes="")


def run(arguments: Namespace) -> int:
    files = options.case_files(arguments, arguments.onto)
    options.require_usable_out(arguments, [file for file in files if arguments.onto or file not in _NEVER_IMPORTED])
    if options.given(arguments, *_OF_FEED) or _is_feed(arguments.file):
        status = _import_feed(arguments)
    else:
        if len(arguments.station or ()) > 1:
            raise InputError("A layout is cut to one --station.")
        options.require_usable_out(arguments, ["assumptions.csv", "connections.csv"])
        arguments.station = arguments.station and arguments.station[0]
        given = options.given(arguments, "station", "derive_routes", "alternatives")
        status = options.deliver(capkit.read_layout(arguments.file, **given), arguments)
    if arguments.out is None:
        print("Nothing was written. Add --out DIR to keep the case.")
    return status


def _import_feed(arguments: Namespace) -> int:
    if arguments.derive_routes or arguments.alternatives is not None:
        raise InputError("A GTFS feed takes neither --derive-routes nor --alternatives.")
    if not (arguments.station and arguments.date):
        from capkit.timetables.gtfs.study import contents

        raise InputError(f"A GTFS feed needs --station and --date. {contents(arguments.file)}")
    files = ["timetable.csv", "gtfs_trains.csv", "gtfs_portions.csv"]
    options.require_usable_out(
        arguments, [*files, "matching.csv"] if arguments.onto and not arguments.matching else files
    )
    station = arguments.station if len(arguments.station) > 1 else arguments.station[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CapkitWarning)
        answer = capkit.read_gtfs(arguments.file, station, **options.given(arguments, *_OF_FEED))
    for warning in caught:
        if str(warning.message) not in answer.doubts:  # those are printed with the answer
            warnings.warn(warning.message, stacklevel=1)
    status = options.deliver(answer, arguments)
    if out := arguments.out:
        paths = (out, out if out.suffix.lower() == ".xlsx" else out / "timetable.csv")
        print("Next: capkit assess", *(f'"{path}"' if " " in str(path) else path for path in paths))
    return status


def _is_feed(path: Path) -> bool:
    return path.is_dir() or (zipfile.is_zipfile(path) and any(map(Archive(path).has, ("stop_times.txt", "stops.txt"))))
