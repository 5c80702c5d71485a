"""All that the page shows of the twins, in the command's own words and digits."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.explore.challenge import scores
from twinopt.explore.cold import SolvedSignals
from twinopt.explore.document import Document
from twinopt.explore.frame import Frame
from twinopt.explore.tracks import PageTrack, path_of, rays_of
from twinopt.report.figures.palette import PALETTE
from twinopt.report.figures.projections import clock_step
from twinopt.report.text import precision
from twinopt.report.text.answer import Answer
from twinopt.report.text.ranking import clocks_meet, ranked, row_names
from twinopt.report.text.samples import runs_forward
from twinopt.study.results import Point, Row

_HINT = re.compile(r"^# Try: *(.*(?:\n#   .*)*)", re.MULTILINE)  # and its indented lines
_ANY_HINT = "Drag the start or the reunion, or move a slider."
_TOO_FAST = "no clock can follow her where the path is dashed: it is not slower than light there"
_CLOCK_FIGURES = 5  # of a running clock; more change too fast to be read


def hint_of(text: str) -> str:
    """A config's own line on what to try."""
    found = _HINT.search(text)
    return " ".join(found[1].replace("\n#", "").split()) if found else _ANY_HINT


def _about(answer: Answer, row: Row) -> str:
    unit, size = answer.units.acceleration
    greatest = row.peak_acceleration and f"up to {row.peak_acceleration / size:.3g} {unit}".strip()
    felt = f"feels {greatest}" if row.fuel and greatest else ""
    return ", ".join(filter(None, [answer.character(row, True), felt]))


def _remarks(answer: Answer, rows: Sequence[Row]) -> list[str]:
    remarks = []
    for name, row in zip(row_names(rows), rows, strict=True):
        remarks += [f"{name} {passes}." for passes in answer.waypoints(row)]
        if place := answer.destination(row, brief=True):
            remarks.append(f"{name} ends at {place}.")
    remarks += dict.fromkeys(
        f"{row.twin}: {row.message}." for row in rows if row.message and row.status == "solved"
    )
    if any(row.conjugate_points for row in rows):
        remarks.append("A saddle has conjugate points: a nearby rocket can beat it.")
    if not clocks_meet(answer.scenario, rows):
        remarks.insert(0, "The clocks do not meet: the twins have different events.")
    return remarks


def _headline(scenario: Scenario, rows: Sequence[Row], is_whole: bool) -> str:
    if not (is_whole or ranked(rows)):
        return ""
    # The page shows one point, so the headline need not say which.
    unswept = Answer(scenario, [replace(row, point={}) for row in rows])
    lines = [*unswept.goals(), *unswept.headline(unswept.rows)]
    return "So far: " * (not is_whole) + " ".join(line.text for line in lines)


def of(
    document: Document,
    frame: Frame,
    point: Point,
    tracks: Sequence[PageTrack],
    flashes: SolvedSignals | None,
) -> dict[str, Any]:
    """`point` holds the values of the scenario's variables. A pending twin shows no numbers."""
    scenario, units = frame.layout.scenario, frame.layout.units
    rows = [replace(track.row, point=point) for track in tracks]
    fresh = [i for i, track in enumerate(tracks) if track.state != "pending"]
    known = [rows[i] for i in fresh]
    answer, names = Answer(scenario, known), row_names(rows)
    flown = [track.at for track in tracks if track.at and track.state != "pending"]
    eldest = max((at.proper_time[-1] for at in flown), default=1)
    strongest = max((np.nan_to_num(at.felt_acceleration).max() for at in flown), default=0)
    tick = clock_step(eldest) if flown and frame.kind == "spacetime" else None
    by_time = all(map(runs_forward, flown))
    order = [fresh[i] for i in ranked(known)]
    twins = []
    for i in [*order, *(i for i in range(len(rows)) if i not in order)]:
        row, track = rows[i], tracks[i]
        twin = {
            "name": names[i],
            "index": i,
            "colour": PALETTE[i % len(PALETTE)],
            "state": track.state,
        }
        if track.events is not None:
            twin["path"] = path_of(frame, track, strongest, tick, by_time)
        if barred := frame.barred(scenario.plans[row.twin], np.array(list(point.values()))):
            twin["barred"] = barred
        if i in order:
            twin |= {"status": row.status, "age": answer.age(row), "about": _about(answer, row)}
        elif i in fresh:
            is_marked = track.spacelike is not None and track.spacelike.any()
            twin |= {"status": row.status, "message": _TOO_FAST if is_marked else row.message}
        twins.append(twin)
    played = [at.time if by_time else at.proper_time for at in flown]
    times = np.concatenate(played or [frame.layout.events[:, 0] / scenario.unit])
    return frame.scenery | {
        "title": document.settings.get("title") or document.config.get("title", ""),
        "hint": hint_of(document.choice.text),
        "scenarios": list(document.scenarios),
        "scenario": document.name,
        "headline": _headline(scenario, known, len(known) == len(rows)),
        "score": " ".join(scores(answer, known)),
        "twins": twins,
        "remarks": _remarks(answer, known) + (flashes.remarks if flashes else []),
        "rays": list(rays_of(frame, flashes.signals)) if flashes else [],
        "time": frame.layout.name(0) if by_time else "τ",
        "by_time": by_time,
        "unit": units.time,
        "span": [times.min(), times.max()],
        "decimals": _CLOCK_FIGURES - 1 - math.floor(math.log10(eldest)),
        "tick": tick and units.duration(precision.figures(tick, 3)),
    }
