"""Changes to a config of one twin that must not change its answer. Each function gives the changed
config, or None if it does not apply."""

import math

BOUNDS = {"max_acceleration": "peak_acceleration", "max_fuel": "fuel"}
BOUNDS |= {"max_proper_time": "proper_time"}


def with_twin(config, **changes):
    return config | {"twins": {"twin": config["twins"]["twin"] | changes}}


def with_idle_limit(config, row, rng):
    """One more limit, which the solved flight keeps to with room to spare."""
    twin, room = config["twins"]["twin"], rng.uniform(1.05, 3)
    limits = {
        key: room * used
        for key, field in BOUNDS.items()
        if key not in twin and (used := getattr(row, field))
    }
    for k, name in enumerate(row.worldline.coordinates[:2]):
        track = row.worldline.sample().position[:, k]
        spare = (room - 1) * (track.max() - track.min()) + 0.1
        limits[f"{name} <= {track.max() + spare}"] = limits[f"{name} >= {track.min() - spare}"] = 0
    key = list(limits)[rng.integers(len(limits))]
    return with_twin(config, **({key: limits[key]} if key in BOUNDS else {"keep": [key]}))


def with_period_moved(config, laps, name="phi"):
    """Whole periods added to the end, and taken from the winding if that is given or implied."""
    twin, end = config["twins"]["twin"], config["end"]
    if end.get(name, "free") == "free":
        return None
    moved = config | {"end": end | {name: end[name] + 2 * math.pi * laps}}
    chooses = twin.keys() & {"maximise", "minimise", "geodesics", "path", "legs"}
    if chooses and "winding" not in twin:
        return moved
    return with_twin(moved, winding=twin.get("winding", 0) - laps)


def difference(first, second):
    """None if two rows give the same answer within their errors, or else what differs."""
    if first.status != second.status:
        return f"{first.status} became {second.status}: {second.message}"
    if first.status != "solved":
        return None
    values = [row.objective_value if row.objective else row.proper_time for row in (first, second)]
    error = sum(row.objective_error if row.objective else row.error for row in (first, second))
    return f"{values[0]} became {values[1]}" if abs(values[0] - values[1]) > error else None
