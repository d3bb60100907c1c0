"""`lkplo score`: the worker's detector on a file, with its refits in line."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import structlog

from lkplo_stream.stream.refit import fit_candidate
from worker import records
from worker.errors import Failure
from worker.files.reader import Rows, read
from worker.initial_model import InitialModel
from worker.progress import tracked
from worker.scorer import Arrivals, Scored, Scorer, log_notice
from worker.settings import Settings

log = structlog.get_logger()


def score_file(path: Path, settings: Settings, show_progress: bool = True) -> Iterator[Scored]:
    settings, batches = read(path, settings)
    return score_batches(batches, in_line(settings), show_progress)


def in_line(settings: Settings) -> Scorer:
    scorer = Scorer(settings, fit_candidate)
    if initial := InitialModel.of(settings):
        restored = initial.load()
        scorer.engine.resume(restored.ledger, restored.watch, restored.notice(initial.origin))
    return scorer


def score_batches(batches: Iterator[Rows], scorer: Scorer, show_progress: bool) -> Iterator[Scored]:
    count = 0
    for rows in tracked(batches, show_progress):
        size = len(rows.records)
        ids = list(map(str, range(count, count + size)))
        scored = scorer.score(Arrivals(rows.records, ids, [None] * size, np.full(size, np.nan)))
        for place in scored.rejected:
            score = scored.scores[place]
            score.error = f"line {rows.lines[place]}: {score.error}"
        count += size
        yield scored


def print_scores(path: Path, settings: Settings) -> None:
    counts = Counter(scored=0, warming=0, rejected=0, anomalies=0)
    for scored in score_file(path, settings, show_progress=not sys.stdout.isatty()):
        sys.stdout.buffer.write(records.encode_lines(scored.scores))
        sys.stdout.buffer.flush()
        for notice in scored.notices:
            log_notice(notice)
        counts.update(scored.statuses, anomalies=scored.anomalies)
    if counts["rejected"] and not counts["scored"] + counts["warming"]:
        raise Failure(f"all {counts['rejected']:,} records were rejected; each says why")
    if counts["scored"]:
        log.info("done", **counts)
    else:
        log.warning(f"nothing was scored: --warmup takes {settings.warmup} usable events", **counts)
