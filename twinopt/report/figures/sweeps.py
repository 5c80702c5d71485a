"""Plots of a sweep: curves against one parameter, and maps over two."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, TwoSlopeNorm
from matplotlib.patches import Patch

from twinopt.config.panels import Panel
from twinopt.numerics.kernel import Array
from twinopt.report.figures import palette, style
from twinopt.report.figures.layout import Undrawable
from twinopt.report.figures.scene import chosen, point_label
from twinopt.report.figures.series import Series, Sweep
from twinopt.report.figures.style import Entries
from twinopt.report.text.labels import thinned
from twinopt.study.results import Results

_CROSSING: dict[str, Any] = {"marker": "o", "ms": 6, "mfc": "white", "mew": 1.4, "zorder": 5}
_NO_PATH = "#d4d4d4"


def _lines(series: Series, x: str, others: list[str], grid: Array) -> dict[Any, dict[Any, Array]]:
    """Values over the grid, by the other parameters and by branch. NaN leaves a gap."""
    place, found = {v: i for i, v in enumerate(grid.tolist())}, dict[Any, dict[Any, Array]]()
    for point, _, value, branch in series.entries:
        if value is not None and point[x] in place:
            branches = found.setdefault(tuple(point[name] for name in others), {})
            if branch not in branches:
                branches[branch] = np.full(len(grid), np.nan)
            branches[branch][place[point[x]]] = value
    return found


def _draw_line(ax: Axes, grid: Array, values: Array, **look: Any) -> None:
    """Few points are marked; so is any that has no neighbour to be joined to."""
    known = np.isfinite(values)
    alone = known & (np.convolve(known, np.ones(3))[1:-1] < 2)
    marked = np.flatnonzero(known if len(grid) <= 12 else alone).tolist()
    ax.plot(grid, values, lw=1.7, marker="o" * bool(marked), ms=3.5, markevery=marked, **look)


def curves(ax: Axes, results: Results, panel: Panel) -> str:
    """Returns the swept values that all the lines share."""
    sweep = Sweep(results, panel)
    scenario = sweep.scenario
    names = panel.y or (tuple(scenario.ratios) if not panel.twins else ()) or (sweep.usual,)
    roots = [scenario.crossings[n][1] for n in names if n in scenario.crossings]
    x = panel.x or next(iter(sweep.longest(but=roots)), None)
    if x is None or x in roots:
        raise Undrawable("A crossing is drawn against another swept parameter than its own.")
    grid, rest = sweep.values[x], [n for n in sweep.values if n not in (x, *roots)]
    others = [name for name in rest if len(sweep.values[name]) > 1]
    every = [series for name in names for series in sweep.series(name)]
    lines = [_lines(series, x, others, grid) for series in every]
    points = sorted({point for line in lines for point in line})
    if not points:
        raise Undrawable("There is no solved point to draw.")
    points = thinned(points, palette.MAX_COLOURS if len(points) <= 9 else 5)
    colours = dict(zip(points, palette.ordered_colours(len(points)), strict=True))
    labels = list(dict.fromkeys(series.label for series in every))
    entries: Entries = [
        (style.key(colour), point_label(sweep.typed, dict(zip(others, point, strict=True))))
        for point, colour in colours.items()
        if others
    ]
    crossings, crossed = chosen(results.crossings, panel), False
    for i, (series, line) in enumerate(zip(every, lines, strict=True)):
        own = palette.GREY if others else palette.PALETTE[i % len(palette.PALETTE)]
        dashes: Any = palette.DASHES[i % 4 if others else int(series.accelerated)]
        name = series.name + f": {series.label}" * (len(labels) > 1)
        entries.append((style.key(own, ls=dashes), name))
        for point in [point for point in points if point in line]:
            colour = colours[point] if others else own
            for values in line[point].values():
                _draw_line(ax, sweep.drawn(x), values, color=colour, ls=dashes, label=name)
            for item in crossings if series.label.startswith(("ratio", "proper", "lag")) else ():
                pair, along = scenario.crossings[item.name]
                whose = set(pair) == set(series.twins) or series.twins == pair[:1]
                here = along == x and point == tuple(item.point[name] for name in others)
                if whose and here and item.value is not None:
                    warp: Any = np.log if sweep.is_log(x) else np.asarray
                    eldest = next(iter(line[point].values()))
                    height = series.neutral or np.interp(warp(item.value), warp(grid), eldest)
                    ax.plot(item.value / sweep.size(x), height, ls="", color=colour, **_CROSSING)
                    crossed = True
    if crossed:
        entries.append((style.key(ls="", **_CROSSING), "equal ages"))
    low, high = ax.dataLim.intervaly
    if any(series.neutral for series in every) and low - (high - low) < 1 < high + (high - low):
        ax.axhline(1, color=palette.GREY, lw=0.7, zorder=1.6)
    if low > 0 and high > 300 * low:
        style.logarithmic(ax, "y", np.array([low, high]))
    sweep.scale(ax, "x", x)
    ax.grid(color=palette.FAINT, lw=0.6)
    style.label(ax, sweep.label(x), ", ".join(labels))
    style.legend(ax, entries)
    return point_label(sweep.typed, {n: sweep.values[n][0] for n in rest if n not in others})


def _edges(values: Array, log: bool) -> Array:
    if log:
        return np.exp(_edges(np.log(values), False))
    if len(values) == 1:
        return values + np.array([-0.05, 0.05]) * (abs(values[0]) or 1)
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([2 * values[:1] - middles[:1], middles, 2 * values[-1:] - middles[-1:]])


def _mapped(sweep: Sweep) -> Series:
    """What the colours show: as named, or else what a crossing or the first twins compare."""
    scenario, names = sweep.scenario, sweep.panel.y
    if quantity := next((name for name in names if name not in scenario.crossings), None):
        return sweep.series(quantity)[0]
    if names:
        return sweep.difference(scenario.crossings[names[0]][0])
    if scenario.ratios and not sweep.panel.twins:
        return sweep.series(next(iter(scenario.ratios)))[0]
    if len(sweep.twins) > 1 and sweep.usual != "objective":
        return sweep.difference(tuple(sweep.twins[:2]))
    return sweep.series(sweep.usual)[0]


def _draw_crossings(ax: Axes, sweep: Sweep, x: str, y: str) -> Entries:
    scenario, entries = sweep.scenario, Entries()
    names = [n for n in sweep.panel.y or scenario.crossings if n in scenario.crossings]
    for i, name in enumerate(names):
        if (along := scenario.crossings[name][1]) not in (x, y):
            continue
        other = y if along == x else x
        look: Any = {
            "color": palette.INK,
            "ls": palette.DASHES[i % 4],
            "marker": "o",
            "ms": 3,
            "lw": 1.5,
        }
        for branches in _lines(sweep.series(name)[0], other, [], sweep.values[other]).values():
            for roots in branches.values():
                line = {along: roots, other: sweep.drawn(other)}
                ax.plot(line[x], line[y], label=name, markevery=len(roots) // 20 + 1, **look)
            entries.append((style.key(ls=look["ls"], marker="o", ms=3), name))
    return entries


def parameter_map(ax: Axes, results: Results, panel: Panel) -> str:
    """Returns the values at which any further swept parameters are held."""
    sweep = Sweep(results, panel)
    longest = sweep.longest()[:2]
    x = panel.x or next(name for name in sweep.values if name in longest)
    y = sweep.longest(but=[x])[0]
    held = {n: float(values[0]) for n, values in sweep.values.items() if n not in (x, y)}
    if held:
        sweep = Sweep(
            results, replace(panel, at={**panel.at, **{n: (v,) for n, v in held.items()}})
        )
    series, across, up = _mapped(sweep), sweep.values[x], sweep.values[y]
    columns, rows = ({v: i for i, v in enumerate(values.tolist())} for values in (across, up))
    values = np.full((len(up), len(across)), np.nan)
    statuses = np.full(values.shape, "", object)
    for point, status, value, _ in reversed(series.entries):  # so that the eldest branch stays
        if point[x] in columns and point[y] in rows:
            cell = rows[point[y]], columns[point[x]]
            values[cell] = np.nan if value is None else value
            statuses[cell] = status
    across, up = sweep.drawn(x), sweep.drawn(y)
    edges = _edges(across, sweep.is_log(x)), _edges(up, sweep.is_log(y))
    blank = np.where(statuses == "no_path", 0, np.nan)
    ax.pcolormesh(*edges, blank, cmap=ListedColormap([_NO_PATH]), rasterized=True)
    entries: Entries = [(Patch(fc=_NO_PATH), "no path")] if (blank == 0).any() else []
    if (failed := np.argwhere(statuses == "failed")).size:
        ax.plot(
            across[failed[:, 1]],
            up[failed[:, 0]],
            ls="",
            marker="x",
            color=palette.INK,
            label="failed",
        )
        entries.append((style.key(ls="", marker="x"), "failed"))
    if np.isfinite(values).any():
        low, high, neutral = np.nanmin(values), np.nanmax(values), series.neutral
        norm, colours = Normalize(low, high), "viridis"
        if neutral is not None and low < neutral < high:
            norm, colours = TwoSlopeNorm(neutral, low, high), "RdYlBu"
        mesh = ax.pcolormesh(*edges, values, cmap=colours, norm=norm, rasterized=True)
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
        whose = f"{series.name}: " * (series.name != series.label)
        style.write(bar.ax.yaxis.label, (whose + series.label)[:60])
    entries += _draw_crossings(ax, sweep, x, y)
    sweep.scale(ax, "x", x)
    sweep.scale(ax, "y", y)
    style.label(ax, sweep.label(x), sweep.label(y))
    style.legend(ax, entries, left=1.32)
    return point_label(sweep.typed, held)
