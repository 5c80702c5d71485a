"""Beat the geodesic: a twin of the user's own, and how she fares."""

import itertools
from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from twinopt.errors import ConfigError
from twinopt.explore.document import EVENTS, Document
from twinopt.explore.frame import Frame
from twinopt.explore.handles import coordinate
from twinopt.explore.rewriting import with_entry
from twinopt.explore.tracks import PageTrack
from twinopt.report.text.answer import Answer
from twinopt.report.text.ranking import ranked, row_names
from twinopt.study.results import Row

_POINTS = 3  # enough to bend a path both ways, and few enough to drag


def _unused(stem: str, taken: Container[str]) -> str:
    names = itertools.chain([stem], (f"{stem}_{i}" for i in itertools.count(2)))
    return next(name for name in names if name not in taken)


def with_own_twin(document: Document, frame: Frame, tracks: Sequence[PageTrack]) -> Document:
    """A new twin, whose points begin on a saddle, or another geodesic, or else any twin's path."""
    scenario, polar = frame.layout.scenario, frame.layout.roles.polar
    flown = [track for track in tracks if track.at and track.state != "pending"]
    if not flown:
        raise ConfigError("your twin starts from another's path; first move the events to find one")
    model = min(flown, key=lambda track: (bool(track.row.fuel), not track.row.conjugate_points))
    assert model.at
    x, twin, names = model.at.position, scenario.plans[model.row.twin], scenario.coordinates
    times = np.linspace(x[0, 0], x[-1, 0], _POINTS + 2)[1:-1]
    events = np.column_stack([np.interp(times, x[:, 0], column) for column in x.T])
    varied = sorted({*frame.shown, *np.flatnonzero(frame.layout.travel).tolist()} - {0})
    own: dict[str, Any] = {k: v for k, v in document.typed(twin.where).items() if k in EVENTS}
    if twin.free.any() or twin.leader:
        own["end"] = dict(zip(names, map(repr, x[-1].tolist()), strict=True))
    elif model.row.winding:
        own["winding"] = str(model.row.winding)
    own["through"] = [{names[i]: coordinate(document, frame, e, i) for i in varied} for e in events]
    # An orbit is mostly beaten by leaving its plane, which no drag within the plane can do.
    is_level = polar and np.allclose(x[:, polar], np.pi / 2)
    if polar and is_level and model.row.conjugate_points and document.settings.get("parameters"):
        lift = _unused("lift", {*document.parameters, *document.axes, *names})
        document = with_entry(
            document, "parameters", lift, "0", "yours, out of the plane, 0 to 1.5"
        )
        own["through"][_POINTS // 2][names[polar]] = f"pi/2 - {lift}"
    return with_entry(document, "twins", _unused("yours", scenario.plans), own)


def scores(answer: Answer, rows: Sequence[Row]) -> Iterator[str]:
    """Each twin who is drawn through points, beside the eldest geodesic of her winding."""
    names, order = row_names(rows), ranked(rows)
    for i in (i for i in order if answer.scenario.plans[rows[i].twin].config.get("through")):
        rivals = [k for k in order if k != i and rows[k].fuel == 0]
        if rivals := [k for k in rivals if rows[k].winding == rows[i].winding]:
            older, younger = sorted((i, rivals[0]), key=order.index)
            margin = answer.behind(rows[older], rows[younger])
            verb = "beats" if older == i else "trails"
            said = "ties with {}" if margin == "0" else f"{verb} {{}} by {{}}"
            rival = f"the geodesic of {names[rivals[0]]}"
            yield f"{names[i]} {said.format(rival, answer.units.duration(margin))}."
