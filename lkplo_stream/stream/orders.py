"""What an operator can tell a learner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from lkplo_stream.config import Action
from lkplo_stream.stream.change import Change
from lkplo_stream.stream.learner import Learner
from lkplo_stream.stream.ledger import Ledger
from lkplo_stream.stream.notices import Notice
from lkplo_stream.stream.watch import Watch


@dataclass(frozen=True)
class Order:
    id: str
    action: Action
    key: str | None = None  # whose model it is for; None for the partition's
    model: str | None = None  # to roll back to; None for the one before


class _Declined(Exception):
    pass


def obey(order: Order, ledger: Ledger, watch: Watch | None) -> Notice:
    """Returns the acknowledgement."""
    own = watch.fleet.learner(order.key) if watch else None
    lack = "no model has that key" if order.key else "there is no model yet"
    said, applied = f"{order.action} declined: {lack}", own is not None
    if order.key is None and order.action in ("freeze", "resume"):  # for keys and models to come
        ledger.frozen, applied = order.action == "freeze", True
        ledger.switches += 1
        said = f"learning will be {'frozen' if ledger.frozen else 'on'} after the warm-up"
        follow_switch(ledger, watch)
    if own:
        try:
            said, own.switches = _ACTIONS[order.action](order, own), ledger.switches
            own.decisions += 1
        except _Declined as why:
            said, applied = f"{order.action} declined: {why}", False
    frozen = own.frozen if own else ledger.frozen
    details = {"command": order.id, "action": order.action, "applied": applied, "frozen": frozen}
    model = own.regime.id if own and own.regime else None
    return Notice("control", said, model, order.key, details)


def follow_switch(ledger: Ledger, watch: Watch | None) -> None:
    """Freeze or resume the learners that have not heard of the partition's last such order."""
    for learner in watch.fleet.learners() if watch else ():
        if learner.switches < ledger.switches:
            learner.switches, learner.frozen = ledger.switches, False
            if ledger.frozen:
                learner.freeze()


def _freeze(order: Order, learner: Learner) -> str:
    learner.freeze()
    return "learning is frozen"


def _resume(order: Order, learner: Learner) -> str:
    learner.frozen = False
    return "learning is resumed" + (", but adapt is off" if learner.config.adapt == "off" else "")


def _refit(order: Order, learner: Learner) -> str:
    if learner.regime is None:
        raise _Declined("there is no model yet")
    learner.schedule.requested = True
    return "a refit is asked for"


def _accept(order: Order, learner: Learner) -> str:
    change = _change(learner)
    change.verdict = "accepted"
    return f"the change is accepted; a model is being fitted on its {change.events:,} events"


def _reject(order: Order, learner: Learner) -> str:
    _change(learner).verdict = "rejected"
    learner.withdraw("adopted")
    return "the change is rejected; it stays flagged until it passes"


def _roll_back(order: Order, learner: Learner) -> str:
    kept = [former.id for former in learner.formers]
    if not kept:
        raise _Declined("no earlier model is kept")
    if (wanted := order.model or kept[0]) not in kept:
        raise _Declined(f"that model is not kept; these are: {', '.join(kept)}")
    learner.freeze()  # or the next refit would undo it
    learner.roll_back(kept.index(wanted))
    return f"rolled back to {wanted}; learning is frozen until it is resumed"


def _change(learner: Learner) -> Change:
    if learner.change is None:
        raise _Declined("no change is being held")
    return learner.change


_ACTIONS: dict[Action, Callable[[Order, Learner], str]] = {
    "freeze": _freeze,
    "resume": _resume,
    "refit": _refit,
    "accept": _accept,
    "reject": _reject,
    "rollback": _roll_back,
}
