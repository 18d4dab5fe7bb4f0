"""The trains and paths of TrainRuns.jl as capkit's stock and sections, for tests and benchmarks."""

from itertools import pairwise

import yaml

from capkit.layout.motion import GRAVITY_MS2, Section
from capkit.station.diagram.case import Stock

PATHS = ("const", "slope", "speed", "realworld")
PUBLISHED_S = {
    "freight": (745.07, 840.82, 750.45, 8795.03),
    "local": (391.62, 395.52, 523.32, 3437.53),
    "longdistance": (330.75, 331.61, 501.02, 2913.11),
}


def sections(folder, name):
    rows = yaml.safe_load((folder / "paths" / f"{name}.yaml").read_text())["paths"][0]["characteristic_sections"]
    return [Section(after[0] - row[0], row[1], row[2]) for row, after in pairwise(rows)]


def stock(folder, name):
    data = yaml.safe_load((folder / "trains" / f"{name}.yaml").read_text())
    by_id = {vehicle["id"]: vehicle for vehicle in data["vehicles"]}
    vehicles = [by_id[key] for key in data["trains"][0]["formation"]]
    engine = next(vehicle for vehicle in vehicles if "tractive_effort" in vehicle)
    masses = [vehicle["mass"] + vehicle.get("load_limit", 0) for vehicle in vehicles]
    a, b, c = (
        sum(terms) * GRAVITY_MS2 / 1000 for terms in zip(*map(_davis, vehicles, masses, strict=False), strict=True)
    )
    freight = any(vehicle["vehicle_type"] == "freight" for vehicle in vehicles)
    return Stock(
        name,
        length_m=sum(vehicle["length"] for vehicle in vehicles),
        mass_t=sum(masses),
        speed_kmh=min(vehicle["speed_limit"] for vehicle in vehicles),
        rotating_mass=sum(v["rotation_mass"] * v["mass"] for v in vehicles) / sum(v["mass"] for v in vehicles),
        resistance_a=a,
        resistance_b=b,
        resistance_c=c,
        acceleration_ms2=10,
        braking_ms2=-engine.get("a_braking", -0.225 if freight else -0.375),
        effort=tuple((speed, force / 1000) for speed, force in engine["tractive_effort"]),
    )


def _davis(vehicle, mass):
    """A vehicle's resistance in t times per mille, as coefficients of 1, v and v squared."""
    base, rolling, air = (vehicle.get(f"{key}_resistance", 0) for key in ("base", "rolling", "air"))
    if vehicle["vehicle_type"] == "freight":
        return mass * base, 0, mass * air / 100**2
    wind = mass * air / 100**2
    if vehicle["vehicle_type"] == "passenger":
        return mass * base + wind * 15**2, mass * rolling / 100 + wind * 30, wind
    # That program leaves a traction unit's load out of its resistance.
    driven, empty = vehicle["mass_traction"], vehicle["mass"]
    wind = empty * air / 100**2
    return base * driven + rolling * (empty - driven) + wind * 15**2, wind * 30, wind
