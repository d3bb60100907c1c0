"""`lkplo fit`: the detector as it stands after a file, for a worker to start from."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import structlog

from lkplo_stream.snapshot.model_file import save_model
from lkplo_stream.stream.notices import listed
from worker.commands.score import in_line, score_batches
from worker.errors import Failure
from worker.files import output
from worker.files.reader import read
from worker.settings import Settings

log = structlog.get_logger()


def fit_on_file(path: Path, settings: Settings, to: Path) -> None:
    output.check_writable(to, path)
    settings, batches = read(path, settings)
    if settings.adapt == "off":  # that is for the worker; a fit is to learn from the whole file
        settings = settings.model_copy(update={"adapt": "auto"})
    scorer, counts, first_error = in_line(settings), Counter[bool](), None
    for scored in score_batches(batches, scorer, show_progress=True):
        errors = [score.error for score in scored.scores if score.status == "rejected"]
        counts += {True: len(scored.scores) - len(errors), False: len(errors)}
        first_error = first_error or next(iter(errors), None)
    if first_error:
        log.warning("records were left out", count=counts[False], first=first_error)

    watch = scorer.engine.watch
    if watch is None or (regime := watch.fleet.shared.regime) is None:
        raise Failure(
            f"no model was fitted: the file has {counts[True]:,} usable events, "
            f"and --warmup takes {settings.warmup:,}"
        )
    if change := watch.fleet.shared.change:
        log.warning(
            "the file ends in a sudden change, which the model has not learned",
            events=change.events,
        )
    output.write(to, save_model(scorer.engine))
    fields = [watch.schema.used[place] for place in sorted(regime.ranker.encoder.fields)]
    own = len(watch.fleet.learners()) - 1
    keys = f", and models for {own:,} keys" if own else ""
    print(f"Wrote {to}: model {regime.id} from {counts[True]:,} events{keys}.")
    print(f"It uses {listed(fields)}. Start from it with --initial-model {to}")
