"""The performance page's picture."""

from __future__ import annotations

from pathlib import Path
from statistics import median

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

_OURS, _OTHERS = "#2563eb", "#94a3b8"


def draw(rates: dict[str, list[float]], sizes: dict[int, float], path: Path) -> None:
    figure = Figure((10, 3.2), layout="constrained")
    speed, memory = figure.subplots(1, 2, width_ratios=[3, 2])
    names = sorted(rates, key=lambda name: median(rates[name]))
    colours = [_OURS if name.startswith("LKPLO") else _OTHERS for name in names]
    speed.barh(names, [median(rates[name]) for name in names], color=colours)
    for place, name in enumerate(names):
        speed.plot(rates[name], [place] * len(rates[name]), "|", color="black")
    speed.set(title="Events a second: the median, and each round")
    memory.plot(list(sizes), list(sizes.values()), color=_OURS)
    memory.set(
        title="MB, with the refit process", xlabel="events", ylim=(0, 1.25 * max(sizes.values()))
    )
    for axes in (speed, memory):
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
