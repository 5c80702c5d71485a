"""One plot of some results, and which plots suit them."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes

from twinopt.config.panels import Panel, read_panel
from twinopt.config.plans.optimal import Optimal
from twinopt.config.schema import Plot, Value
from twinopt.errors import printable, quote, suggest
from twinopt.report.figures import histories, light, style, sweeps, views
from twinopt.report.figures.layout import Undrawable
from twinopt.report.figures.projections import view_for
from twinopt.report.figures.scene import Scene, rows_of
from twinopt.study.results import Results

SOLID = ("space", "embedding")  # drawn in three dimensions

OF_PATHS: dict[str, Callable[[Any, Scene], Any]] = {
    "orbit": views.orbit,
    "spacetime": views.spacetime,
    "space": views.space,
    "embedding": views.embedding,
    "thrust": histories.thrust,
    "profile": histories.profile,
    "clocks": histories.clocks,
    "seen": light.seen,
    "shift": light.shift,
}
_OF_SWEEPS = {"curves": sweeps.curves, "map": sweeps.parameter_map}


def suited(results: Results, panel: Panel) -> list[Plot]:
    """The plots that suit a panel's rows, the most telling first."""
    rows, scenario = rows_of(results, panel), results._study.scenarios[panel.scenario]
    counts = [len({row.point[name] for row in rows}) for name in scenario.axes]
    of_sweep: list[Plot] = ["map"] if sum(count > 1 for count in counts) > 1 else []
    if max(counts, default=0) > 1 and any(row.status == "solved" for row in rows):
        of_sweep.append("curves")
    if not any(row.worldline for row in rows):
        return of_sweep
    with np.errstate(all="ignore"):
        scene = Scene(results, panel)
        kinds: list[Plot] = [view_for(scene)]
        # Seen from above, a twin who hovers or is thrown straight up is only a dot or a stroke.
        places = (scene.place(track.at.position, track.p) for track in scene.tracks)
        if (
            kinds == ["orbit"]
            and not of_sweep
            and (scene.lit or any(map(scene.is_straight, places)))
        ):
            kinds.append("spacetime")
        if scene.throat is not None and scene.is_flat:
            kinds.append("embedding")
    steered = any(isinstance(scenario.plans[t.row.twin], Optimal) for t in scene.tracks)
    if any(track.row.fuel for track in scene.tracks):
        kinds.append("thrust")
    if steered or not of_sweep:
        kinds.append("clocks")
    if any(flashes.arrived for flashes in scene.flashes):
        kinds += ["seen", "shift"]
    return of_sweep + kinds


def draw(ax: Axes, results: Results, panel: Panel) -> None:
    subtitle = ""
    try:
        with np.errstate(all="ignore"):
            if panel.plot in _OF_SWEEPS:
                subtitle = _OF_SWEEPS[panel.plot](ax, results, panel)
            else:
                OF_PATHS[panel.plot](ax, scene := Scene(results, panel))
                is_close = panel.plot == "spacetime" and light.close_up(ax)
                subtitle = ", ".join(filter(None, [scene.subtitle, "near the light" * is_close]))
    except Undrawable as reason:
        style.note(ax, textwrap.fill(str(reason), 44))
    entitle(ax, results, panel, subtitle)


def entitle(ax: Axes, results: Results, panel: Panel, subtitle: str = "") -> None:
    study, title = results._study, panel.title
    if title is None:
        own = study.scenarios[panel.scenario].config.get(
            "title", f"{study.title}: {panel.scenario}"
        )
        title = (own if len(study.scenarios) > 1 else study.title) + f", {subtitle}" * bool(
            subtitle
        )
    title = printable(title) + " (partial)" * results.partial
    lines = textwrap.wrap(title, 52, max_lines=2, placeholder=" ...")
    # With a height given, Matplotlib does not lay out every tick to find one.
    style.write(ax.set_title("", fontsize=12, y=1.0, pad=14), "\n".join(lines))


def plot(
    results: Results,
    kind: Plot | None = None,
    ax: Axes | None = None,
    *,
    scenario: str | None = None,
    twins: str | Sequence[str] = (),
    at: Mapping[str, Value | Sequence[Value]] | None = None,
    x: str | None = None,
    y: str | Sequence[str] = (),
    title: str | None = None,
) -> Axes:
    """Draw results on `ax`, or on a new pyplot figure, and return the axes.

    `kind` is orbit, spacetime, space, embedding, thrust, profile, clocks, seen, shift, curves or
    map; None chooses what suits. Space and embedding need 3D axes. The other arguments are the keys
    of a config's panel: the `scenario` (by default the first), the `twins` and the swept values
    (`at`) to draw, and for curves and maps the swept parameter `x` and the quantities `y`.
    """
    if not isinstance(results, Results):
        raise ValueError("give the Results of run or solve; use .select() to take a part")
    if kind is not None and kind not in get_args(Plot):
        raise ValueError(f"{quote(kind)} is not a plot; {suggest(str(kind), get_args(Plot))}")
    scenarios = results._study.scenarios
    keys = {
        "plot": kind or ("curves" if x or y else "orbit"),
        "scenario": scenario or (results[0].scenario if results else next(iter(scenarios))),
        "twins": twins,
        "at": {name: np.ravel(values).tolist() for name, values in (at or {}).items()},
        "x": x or None,
        "y": y or None,
        "title": title,
    }
    given: Any = {key: value for key, value in keys.items() if value is not None}
    panel = read_panel(given, scenarios, ())
    is_solid = ax is not None and ax.name == "3d"
    if kind is None and not (x or y):
        fitting = [k for k in suited(results, panel) if ax is None or (k in SOLID) == is_solid]
        panel = replace(panel, plot=fitting[0] if fitting else "space" if is_solid else "orbit")
        if ax is not None and not is_solid and panel.plot in ("thrust", "clocks", "seen", "shift"):
            panel = replace(panel, plot="orbit")  # a flight in space, seen from above
    if ax is None:
        from matplotlib import pyplot

        if panel.plot in SOLID:  # layout engines misjudge a 3D box's labels
            ax = pyplot.figure(figsize=(9, 5.5)).add_axes((0.1, 0.08, 0.5, 0.8), projection="3d")
        else:
            ax = pyplot.figure(figsize=(7.5, 4.8), layout="compressed").add_subplot()
    elif is_solid != (panel.plot in SOLID):
        needed = "ordinary axes" if is_solid else "axes made with projection='3d'"
        raise ValueError(f"{quote(panel.plot)} needs {needed}")
    draw(ax, results, panel)
    return ax
