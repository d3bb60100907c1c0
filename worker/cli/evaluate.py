"""`lkplo evaluate`: the backtest to run before going live."""

from __future__ import annotations

from pathlib import Path

import jinja2
import structlog

from worker.cli.score import score_file
from worker.config.settings import Settings
from worker.errors import Failure
from worker.ingest.files import output
from worker.text import printable
from worker.web.report import chart
from worker.web.report.outcome import Outcome

log = structlog.get_logger()


def evaluate_file(path: Path, settings: Settings, report: Path | None) -> None:
    if report:
        output.check_writable(report, path)
    outcome = Outcome(settings)
    for scored in score_file(path, settings):
        outcome.add(scored)
    for advice in outcome.advice if not outcome.counts["scored"] else ():
        log.warning(advice)
    if not outcome.counts["scored"]:
        rejected = f"; the first rejected is {outcome.first_error}" if outcome.first_error else ""
        raise Failure(
            f"nothing was scored: the file has {outcome.counts['warming']:,} usable events, "
            f"and --warmup takes {settings.warmup:,}{rejected}"
        )
    figures = outcome.figures()
    for title, figure in figures.items():
        print(f"{title:<23}{figure}")
    if outcome.first_error:
        print(f"{'First rejected':<23}{outcome.first_error}")
    for advice in outcome.advice:
        print(f"{'Advice':<23}{printable(advice)}")
    if report:
        output.write(report, _page(path.name, outcome, figures))


def _page(name: str, outcome: Outcome, figures: dict[str, str]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("worker.web.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        name=name,
        outcome=outcome,
        figures=figures,
        chart=chart.draw(outcome),
        incidents=outcome.worst_incidents(),
        when=chart.when,
        value=lambda value: value if isinstance(value, str) else f"{value:.6g}",
    )
