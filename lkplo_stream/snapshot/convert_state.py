"""The head of a detector's state and its sample of fields, to their stored types and back."""

from __future__ import annotations

import numpy as np

from lkplo_stream.baselines.baselines import Baselines
from lkplo_stream.config import DetectorConfig, ModelConfig
from lkplo_stream.fields.counters import CounterCheck
from lkplo_stream.fields.inference import Field, Sample
from lkplo_stream.fields.missing import MissingFields
from lkplo_stream.fields.schema import REVIEW, FieldSample, Schema
from lkplo_stream.incidents.context import Contexts
from lkplo_stream.incidents.reading_log import ReadingLog
from lkplo_stream.incidents.silences import Silences
from lkplo_stream.kinds.latecomers import Group, Latecomers
from lkplo_stream.kinds.markers import Marker
from lkplo_stream.learning.fleet import Fleet
from lkplo_stream.learning.joint import JointScore
from lkplo_stream.snapshot import pages, stored
from lkplo_stream.snapshot.convert_alerts import load_tracker, store_silences, store_tracker
from lkplo_stream.snapshot.convert_context import load_feedback, store_feedback
from lkplo_stream.snapshot.copying import copy_as
from lkplo_stream.state.state import State
from lkplo_stream.state.substream import Learned, Substream


def store_head(state: State) -> stored.Head:
    config = state.config
    return copy_as(
        stored.Head,
        state,
        without="contexts",
        feedback=store_feedback(state.feedback),
        config=copy_as(
            stored.DetectorConfig, config, model=copy_as(stored.ModelConfig, config.model)
        ),
        incidents=store_tracker(state.incidents),
        silences=store_silences(state.silences),
        main=_store_substream(state.main),
        kinds=list(map(_store_substream, state.kinds.values())),
    )


def load_head(head: stored.Head, config: DetectorConfig) -> State:
    """Without the silences and what was learned, which need the parts."""
    kinds = [_load_substream(one, config) for one in head.kinds]
    if head.main.marker or len({one.marker for one in kinds} - {None}) != len(kinds):
        raise ValueError("its kinds do not have a marker each")
    return copy_as(
        State,
        head,
        config=config,
        incidents=load_tracker(head.incidents, config),
        silences=Silences(config),
        feedback=load_feedback(head.feedback),
        contexts=Contexts(),
        main=_load_substream(head.main, config),
        kinds={one.marker: one for one in kinds},
    )


def store_warmup(warmup: list[tuple[Sample, float]]) -> list[tuple[stored.Sample, float]]:
    return [(_store_sample(sample), time) for sample, time in warmup]


def load_warmup(warmup: list[tuple[stored.Sample, float]], substream: Substream) -> None:
    """As far as the settings still allow its events."""
    samples = ((copy_as(Sample, sample), time) for sample, time in warmup)
    substream.warmup = [one for one in samples if not substream.rejection(one[0])]


def _store_substream(one: Substream) -> stored.Substream:
    return copy_as(
        stored.Substream,
        one,
        without="config",
        marker=one.marker and tuple(one.marker),
        learned=one.learned and _store_learned(one.learned),
        warmup=[] if one.marker else store_warmup(one.warmup),
    )


def _load_substream(one: stored.Substream, config: DetectorConfig) -> Substream:
    marker = one.marker and Marker(*one.marker)
    substream = copy_as(Substream, one, config=config, marker=marker, learned=None, warmup=[])
    load_warmup(one.warmup, substream)
    return substream


def load_config(config: stored.DetectorConfig) -> DetectorConfig:
    return copy_as(DetectorConfig, config, model=copy_as(ModelConfig, config.model))


def _store_learned(learned: Learned) -> stored.Learned:
    return copy_as(
        stored.Learned,
        learned,
        without="schema baselines fleet joint log latecomers",
        fields=tuple(copy_as(stored.Field, one) for one in learned.schema.used),
        counters=list(learned.schema.counters),
        passed_over=learned.schema.passed_over,
        missing=learned.missing and copy_as(stored.MissingFields, learned.missing),
        retired=learned.schema.retired,
        kind_field=learned.schema.kind_field,
        series_fields=learned.schema.series_fields,
        slots=pages.store_slots(learned.baselines.slots),
        rhythms_reported=sorted(learned.baselines.reported.items()),
        evicted=learned.fleet.evicted,
    )


def load_schema(learned: stored.Learned, config: DetectorConfig) -> Schema:
    schema = Schema([copy_as(Field, one) for one in learned.fields], config)
    schema.counters = {path: CounterCheck() for path in learned.counters}
    schema.passed_over, schema.retired = learned.passed_over, learned.retired
    if not all(0 <= index < len(schema.used) for index in schema.retired):
        raise ValueError("a retired field is out of range")
    schema.kind_field, schema.series_fields = learned.kind_field, learned.series_fields
    return schema


def load_learned(
    learned: stored.Learned,
    schema: Schema,
    baselines: Baselines,
    fleet: Fleet,
    joint: JointScore,
    log: ReadingLog,
) -> Learned:
    fleet.evicted, baselines.reported = learned.evicted, dict(learned.rhythms_reported)
    missing = copy_as(MissingFields, learned.missing) if learned.missing else None
    return Learned(schema, baselines, fleet, joint, log, missing)


def store_review(learned: Learned) -> stored.ReviewPart:
    schema, late = learned.schema, learned.latecomers
    groups = [(*place, copy_as(stored.Group, one)) for place, one in late.groups.items()]
    samples = list(map(_store_sample, schema.sample.samples))
    return stored.ReviewPart(
        copy_as(stored.FieldSample, schema.sample, samples=samples),
        {path: copy_as(stored.CounterCheck, one) for path, one in schema.counters.items()},
        copy_as(
            stored.Latecomers, late, strays=list(map(_store_sample, late.strays)), groups=groups
        ),
    )


def load_review(part: stored.ReviewPart, learned: Learned) -> None:
    """Into what came from the head, which may be newer than the part."""
    schema, late = learned.schema, part.latecomers
    groups = {(field, code): copy_as(Group, one) for field, code, one in late.groups}
    if not all(0 <= field < len(schema.used) for field, _ in groups):
        raise ValueError("it belongs to another snapshot")
    if not 0 <= part.sample.events < REVIEW:
        raise ValueError("its count of events is out of range")
    samples = [copy_as(Sample, one) for one in part.sample.samples]
    schema.sample = copy_as(FieldSample, part.sample, samples=samples)
    strays = [copy_as(Sample, one) for one in late.strays]
    learned.latecomers = copy_as(Latecomers, late, strays=strays, groups=groups)
    for path in schema.counters.keys() & part.counters.keys():
        schema.counters[path] = copy_as(CounterCheck, part.counters[path])


def _store_sample(sample: Sample) -> stored.Sample:
    values = {path: _plain(value) for path, value in sample.values.items()}
    return copy_as(stored.Sample, sample, values=values)


def _plain(value: object) -> object:
    """A library user's value may be of any type. As text it is the same number or category."""
    is_plain = type(value) in (bool, int, float, str, list) or isinstance(
        value, np.number | np.bool_
    )
    return value if is_plain else str(value)
