"""What each twin sees of the other, in words."""

from collections import Counter
from collections.abc import Iterator, Sequence

from twinopt.config.scenario import Scenario
from twinopt.digits import supported
from twinopt.report.text import precision
from twinopt.report.text.labels import Typed, alike, counted, units_of
from twinopt.study.results import Signal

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


def _loss(scenario: Scenario, group: Sequence[Signal]) -> str:
    first, more = group[0], len(group) - 1
    where = f" at {Typed(scenario, 6).point(first.point)}" * bool(first.point)
    others = f" and {more:,} more" * bool(more)
    if first.sent is None:
        return f"{first.name}, {first.status}{where}{others}: {first.message}."
    which = f"the flash sent at {units_of(scenario).duration(f'{first.sent:.6g}')}{others}"
    fate = "failed" if first.status == "failed" else f"never arrive{'s' * (not more)}"
    return f"{first.name}{where}: {which} {fate}: {first.message}."


def sentences(scenario: Scenario, signals: Sequence[Signal]) -> Iterator[tuple[str, str]]:
    """Each with its style: for every signal, what arrives, and why the rest does not."""
    for name in scenario.signal_plans:
        own = [signal for signal in signals if signal.name == name]
        if flashes := [signal for signal in own if signal.sent is not None]:
            yield _count(scenario, flashes), "note"
        groups = alike(
            (signal for signal in own if signal.status != "solved"), lambda signal: signal.name
        )
        for group in sorted(groups, key=lambda group: group[0].status)[:_MAX_CAUSES]:
            yield _loss(scenario, group), "warning" if group[0].status == "failed" else "note"
