"""What each twin sees of the other, in words."""

from collections import Counter
from collections.abc import Iterator, Sequence

from twinopt.digits import supported
from twinopt.report import precision
from twinopt.report.labels import Typed, alike, counted, units_of
from twinopt.study.results import Signal
from twinopt.study.scenario import Scenario

_MAX_CAUSES = 3  # told for one signal; the table has them all


def _span(texts: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys(texts))


def _count(scenario: Scenario, flashes: Sequence[Signal]) -> str:
    first, units = flashes[0], units_of(scenario)
    got = [flash for flash in flashes if flash.status == "solved"]
    points = len({tuple(flash.point.values()) for flash in flashes})
    statuses = Counter(flash.status for flash in flashes)
    share = f"{'at least ' * bool(statuses['failed'])}{len(got):,} of"
    text = f"over {points:,} points, " * (points > 1)
    text += f"{first.receiver} gets {share} {counted(len(flashes), 'flash')} from {first.sender}"
    if ratios := [flash.frequency_ratio for flash in got if flash.frequency_ratio]:
        span = _span([precision.figures(pick(ratios), 4) for pick in (min, max)])
        text += f", at {span} times the frequency sent"
    if seen := [flash.last_seen for flash in flashes if flash.last_seen is not None]:
        ends = [pick(seen) for pick in (min, max)]
        span = _span(
            [supported(end, precision.signal_bound(end, scenario.tolerance)) for end in ends]
        )
        text += f", and last sees the clock of {first.sender} read {units.duration(span)}"
    return f"{first.name}: {text}."


def sentences(scenario: Scenario, signals: Sequence[Signal]) -> Iterator[tuple[str, str]]:
    """Each with its style: for every signal, what arrives, and why the rest does not."""
    typed, units = Typed(scenario, 6), units_of(scenario)
    for name in scenario.beacons:
        own = [signal for signal in signals if signal.name == name]
        if flashes := [signal for signal in own if signal.sent is not None]:
            yield _count(scenario, flashes), "note"
        groups = alike(
            (signal for signal in own if signal.status != "solved"), lambda signal: signal.name
        )
        for group in sorted(groups, key=lambda group: group[0].status)[:_MAX_CAUSES]:
            first = group[0]
            which = f" at {typed.point(first.point)}" * bool(first.point)
            if first.sent is not None:
                which += f" for the flash at {units.duration(f'{first.sent:.6g}')}"
            which += f" and {len(group) - 1:,} more" * (len(group) > 1)
            style = "warning" if first.status == "failed" else "note"
            yield f"{name}, {first.status}{which}: {first.message}.", style
