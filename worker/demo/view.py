"""The demo in a terminal."""

from __future__ import annotations

from rich import box
from rich.console import Group
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from worker.demo.tally import Tally


def counts(tally: Tally) -> str:
    names = ("scored", "flagged", "incidents", "models", "dead letters")
    figures = {"sent": len(tally.truth)} | {name: tally.counts[name] for name in names}
    return ", ".join(
        f"{count:,} {name.removesuffix('s') if count == 1 else name}"
        for name, count in figures.items()
    )


def live(tally: Tally) -> Panel:
    alerts = [Text(line, "red", no_wrap=True) for line in tally.alerts]
    heading = Text("Reading  Latest alerts" if alerts else "no alerts yet", "dim")
    return Panel(
        Group(Text(counts(tally), "bold"), heading, *alerts),
        title=f"model {tally.model}" if tally.model else "warming up",
        title_align="left",
    )


def summary(tally: Tally) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("Against the labels")
    for heading in ("Readings", "Anomalies caught", "Normal flagged", "Precision"):
        table.add_column(heading, justify="right")
    for phase, count in tally.by_phase().items():
        table.add_row(
            phase,
            f"{count['readings']:,}",
            f"{count['caught']:,} of {count['anomalies']:,}",
            _share(count["others"], count["readings"] - count["anomalies"]),
            _share(count["caught"], count["caught"] + count["others"]),
        )
    return table


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.1%}" if whole else "-"
