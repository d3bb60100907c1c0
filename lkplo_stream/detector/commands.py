"""The operator's commands: finds whom each is for, and words the answer."""

from __future__ import annotations

from typing import get_args

from lkplo_stream.config import Action
from lkplo_stream.detector import review
from lkplo_stream.learning.learner import Declined, Learner
from lkplo_stream.learning.notices import Notice
from lkplo_stream.state.state import State
from lkplo_stream.state.substream import Substream


def apply_command(
    state: State, action: Action, key: str | None, model: str | None, command_id: str
) -> Notice:
    """Returns the answer, whether or not it was carried out. It goes to every kind of event."""
    if action not in get_args(Action):
        raise ValueError(f"action must be one of {', '.join(get_args(Action))}, got {action!r}")
    if key is None and action in ("freeze", "resume"):
        state.set_frozen(action == "freeze")
    concerned = [one for one in state.substreams if _learner(one, key)] or [state.main]
    answers = {one: _answer(one, action, key, model) for one in concerned}
    done = [one for one in concerned if answers[one][1]]
    first = state.busiest if state.busiest in (done or concerned) else (done or concerned)[0]
    message, learner = answers[first][0], _learner(first, key)
    if first.label and len(done) == 1:
        message = f"{first.label}: {message}"
    elif len(done) > 1:
        message += f", in {len(done)} kinds of event"
    frozen = learner.frozen if learner else first.frozen
    details = {"command": command_id, "action": action, "applied": bool(done), "frozen": frozen}
    serving = learner.regime.id if learner and learner.regime else None
    return Notice("control", message, serving, key, details)


def _answer(
    substream: Substream, action: Action, key: str | None, model: str | None
) -> tuple[str, bool]:
    """What was done or why not, and whether it was."""
    learned = substream.learned
    try:
        if key is None and action in ("freeze", "resume") and learned is None:
            return (
                f"learning will be {'frozen' if substream.frozen else 'on'} after the warm-up",
                True,
            )
        if key is None and action in ("accept", "reject") and learned and learned.is_held:
            return review.answer_hold(substream, learned, accept=action == "accept"), True
        if (learner := _learner(substream, key)) is None:
            raise Declined("no model has that key" if key else "there is no model yet")
        return learner.apply(action, model, substream.freeze_version), True
    except Declined as why:
        return f"{action} declined: {why}", False


def _learner(substream: Substream, key: str | None) -> Learner | None:
    return substream.learned.fleet.learner(key) if substream.learned else None
