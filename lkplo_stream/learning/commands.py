"""Carries out the operator's commands on one learner."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lkplo_stream.config import Action

if TYPE_CHECKING:
    from lkplo_stream.learning.learner import Learner


class Declined(Exception):
    """A command cannot be carried out. The message says why."""


def apply(learner: Learner, action: Action, model: str | None, freeze_version: int) -> str:
    """Carry out a command, and say what was done. Raises `Declined`.

    From then on the learner ignores the partition's freezes and resumes up to `freeze_version`,
    since this command came after them.
    """
    match action:
        case "freeze":
            learner.freeze()
            message = "learning is frozen"
        case "resume":
            message = _resume(learner)
        case "refit":
            message = _ask_for_refit(learner)
        case "accept" | "reject":
            message = _answer_change(learner, accept=action == "accept")
        case "rollback":
            message = _roll_back(learner, model)
    learner.revision += 1
    learner.freeze_version = freeze_version
    return message


def _resume(learner: Learner) -> str:
    learner.frozen = False
    if learner.config.adapt == "off":
        return "learning is resumed, but adapt is off"
    return "learning is resumed"


def _ask_for_refit(learner: Learner) -> str:
    if learner.regime is None:
        raise Declined("there is no model yet")
    learner.schedule.requested = True
    return "a refit is asked for"


def _answer_change(learner: Learner, accept: bool) -> str:
    if (change := learner.change) is None:
        raise Declined("no change is being held")
    if accept:
        change.verdict = "accepted"
        return f"the change is accepted; a model is being fitted on its {change.events:,} events"
    change.verdict = "rejected"
    learner.withdraw_request("adopted")
    return "the change is rejected; it stays flagged until it passes"


def _roll_back(learner: Learner, model: str | None) -> str:
    """Serve an earlier model. The models after it are forgotten, so that none is recalled."""
    kept = [one.id for one in learner.retired]
    if not (kept and learner.regime):
        raise Declined("no earlier model is kept")
    if (model := model or kept[0]) not in kept:
        raise Declined(f"that model is not kept; these are: {', '.join(kept)}")
    learner.freeze()  # or the next refit would undo the rollback
    steps = kept.index(model) + 1
    (*undone, wanted), older = learner.retired[:steps], learner.retired[steps:]
    reservoirs = {one.lineage: one.reservoir for one in (*learner.earlier, learner.regime)}
    reservoir = reservoirs.get(wanted.lineage, learner.regime.reservoir)
    lineages = {one.lineage for one in (*undone, wanted)}
    learner.earlier = [one for one in learner.earlier if one.lineage not in lineages]
    learner.change = None
    learner.swap(wanted.revived(reservoir), "rollback")
    learner.retired = older
    return f"rolled back to {model}; learning is frozen until it is resumed"
