"""A few figures on how an engine is doing."""

from __future__ import annotations

from dataclasses import dataclass

from lkplo_stream.stream.engine import Engine


@dataclass(frozen=True)
class Vitals:
    open_incidents: int
    frozen: bool
    has_model: bool = False
    reservoir_fill: float = 0.0  # of the partition's model, from 0 to 1
    held_changes: int = 0  # that have lasted, and wait for the operator
    key_models: int = 0
    keys_evicted: int = 0


def vitals(engine: Engine) -> Vitals:
    incidents, frozen = engine.ledger.incidents, engine.ledger.frozen
    count = len(incidents.open) + (incidents.storm is not None)
    if engine.watch is None or (regime := engine.watch.fleet.shared.regime) is None:
        return Vitals(count, frozen)
    learners = engine.watch.fleet.learners()
    changes = (one.change for one in learners if one.change)
    return Vitals(
        open_incidents=count,
        frozen=frozen,
        has_model=True,
        reservoir_fill=len(regime.reservoir.inliers) / regime.reservoir.capacity,
        held_changes=sum(one.announced and not one.verdict for one in changes),
        key_models=len(learners) - 1,
        keys_evicted=engine.watch.fleet.evicted,
    )
