"""Reads one value, and holds it against its rhythms, its key's levels and its field's range."""

from __future__ import annotations

import math

from lkplo_stream.baselines import envelope, levels, output, population, readings, rhythms
from lkplo_stream.baselines import memory as arrays
from lkplo_stream.baselines.memory import Memory
from lkplo_stream.baselines.output import Output
from lkplo_stream.baselines.turn import CATEGORY, LEARN, PREVIEW, Turn
from lkplo_stream.numerics.compiled import Record, clip, kernel

_FILLER_MARGINS = 3
_SIGMAS_IN_RANGE = 3.3  # of a field as a whole, which is shown until its key has a range
_LEAST_SCALE, _COARSEST = 0.01, 0.05  # of a field's range
_LEAST_OF_A_STEP = 0.4
_LEAST_OF_A_SPREAD = 0.05
_HAIR = 1e-9  # of the margin


@kernel
def read(
    memory: Memory, out: Output, turn: Turn, field: int, notes: Record, form: int, sent: float
) -> None:
    """From what was sent to the value to judge, which joins its key's last few."""
    reading: Record = memory.key_readings[turn.slot, field * (form == readings.RATE)]
    habits: Record = memory.field_readings[field]
    bounds: Record = memory.envelopes[field]
    has_past = memory.recent.shape[2] > 0
    value = sent
    if form == readings.RATE:
        value = readings.rate(reading, habits, sent, turn.time, turn.stale < 0)
    elif form > readings.RATE and bounds.count and abs(sent) <= readings.turn(form):
        near = bounds.mean if math.isnan(notes.recent) else notes.recent
        value = readings.unwrapped(sent, near, form)
    is_filler = form != CATEGORY and readings.looks_like_filler(sent)
    if is_filler and bounds.count and envelope.excess(bounds, value) <= _FILLER_MARGINS:
        is_filler = False
    if is_filler:
        value = math.nan if form == readings.RATE or readings.is_usual_filler(habits) else sent

    is_total = form == readings.RATE and not (is_filler or math.isnan(sent))
    if is_total and turn.mode != PREVIEW and turn.stale > 0:
        readings.learn_total(reading, habits, sent, turn.time)
    if turn.mode == LEARN:
        readings.count_filler(habits, sent, is_filler)
    notes.value, notes.is_filler = value, is_filler
    notes.previous = memory.recent[turn.slot, field, -1] if has_past else math.nan
    notes.is_judged, notes.is_number = False, form != CATEGORY and not math.isnan(value)
    output.put(out, turn.event, field, output.VALUE, value)
    output.put(out, turn.event, field, output.PREVIOUS, notes.previous)
    output.put(out, turn.event, field, output.RECENT, notes.recent)
    if turn.follows and has_past:
        arrays.push(memory.recent, turn.slot, field, math.nan if is_filler else value)


@kernel
def hold_against_range(
    memory: Memory, out: Output, turn: Turn, field: int, notes: Record, may_grow: bool
) -> None:
    habits: Record = memory.field_readings[field]
    bounds: Record = memory.envelopes[field]
    partition: Record = memory.partition[0]
    event, sigmas = turn.event, _SIGMAS_IN_RANGE * math.sqrt(bounds.variance)
    output.note_reading(out, event, field, bounds, notes.value, (bounds.mean, sigmas, sigmas))
    notes.plain = envelope.plain_fault(bounds, notes.value, partition.wild, may_grow)
    out.expected[event, field], out.plain[event, field] = bounds.mean, notes.plain
    if not notes.is_filler and readings.stood_at_filler(habits, bounds.count):
        out.expected[event, field], out.plain[event, field] = habits.filler, 1.0
    else:
        notes.is_judged = memory.recent.shape[2] > 0


@kernel
def compare(memory: Memory, turn: Turn, field: int, notes: Record) -> None:
    """With its rhythms and its key's levels. Where keys differ, each goes by its own spread."""
    habits: Record = memory.field_readings[field]
    bounds: Record = memory.envelopes[field]
    crowd: Record = memory.populations[field]
    level: Record = memory.levels[turn.slot, field]
    profile, value, plain = arrays.profile_of(memory, turn.profile, field), notes.value, notes.plain
    code = rhythms.in_use(profile)
    rhythm, uncertainty = rhythms.predict(profile, turn.phases)
    rest, overall = value - rhythm, value - bounds.mean if bounds.count else 0.0
    is_known = code == level.rhythms and level.count > 0 and not math.isnan(rest)
    if code and is_known:  # a job on its schedule is no news, however far out it is
        surprise = (rest - level.slow) / uncertainty
        rest, overall = level.slow + surprise, clip(overall, abs(surprise))
        plain = plain if abs(surprise) >= envelope.margin(bounds) else 0.0

    width, step = envelope.width(bounds), _LEAST_OF_A_STEP * habits.resolution
    # Neither a hair's breadth nor a coarse reading's one step is an event.
    least = min(max(step, _LEAST_SCALE * width), _COARSEST * width) or envelope.margin(bounds)
    room, deviation, spread = abs(turn.stale), math.nan, math.nan
    if turn.has_others and is_known and level.count >= levels.FEWEST_VALUES:
        finest = min(step, least) or least
        deviation = rest - level.slow
        spread = population.spread_of(crowd, level, finest if crowd.spread else least)
    if crowd.keys_differ and math.isnan(deviation):
        overall = 0.0
    elif crowd.keys_differ:
        typical = max(crowd.spread, _HAIR * least)
        room *= spread / typical
        overall, least = (rest - level.slowest) / room, _LEAST_OF_A_SPREAD * typical
        least = max(least, step * typical / spread)
        plain = plain if abs(deviation) > population.OUTLIER * spread else 0.0

    levels.fill_views(notes.views, level, rest if is_known else math.nan, overall, room)
    notes.rhythms, notes.rhythm, notes.uncertainty = code, rhythm, uncertainty if code else 1.0
    notes.rest, notes.is_known, notes.plain = rest, is_known, plain
    notes.deviation, notes.spread, notes.room, notes.least = deviation, spread, room, least


@kernel
def weigh(memory: Memory, out: Output, turn: Turn, field: int, notes: Record) -> None:
    """The evidence of its views, and what was expected."""
    crowd: Record = memory.populations[field]
    level: Record = memory.levels[turn.slot, field]
    scales: Record = memory.scales[field]
    levels.fill_units(notes.units, notes.views, scales, notes.least)
    out.evidence[turn.event, field], is_sudden = levels.evidence(notes.views, notes.units, scales)
    is_sudden &= not crowd.keys_differ or level.count >= levels.SETTLED
    if notes.is_known:
        out.expected[turn.event, field] = notes.rhythm + levels.expected(level, is_sudden)


@kernel
def report(
    memory: Memory, out: Output, turn: Turn, field: int, notes: Record, decades: float
) -> float:
    """The rest of the output. Returns the value's `population.excess`."""
    bounds: Record = memory.envelopes[field]
    crowd: Record = memory.populations[field]
    level: Record = memory.levels[turn.slot, field]
    scales: Record = memory.scales[field]
    event, value = turn.event, notes.value
    if notes.is_known and levels.has_range(level, scales):
        centre, below, above = levels.usual_range(level, scales, notes.least, notes.room)
        usual = (notes.rhythm + centre, notes.uncertainty * below, notes.uncertainty * above)
        if not math.isnan(usual[0]):
            output.note_reading(out, event, field, bounds, value, usual)
    out.plain[event, field] = notes.plain
    if value == notes.previous and envelope.is_inside(bounds, value):  # or else it is saturated
        out.plain[event, field] = readings.freeze_fault(level, memory.field_readings[field], value)
    if notes.rhythms:
        own_period: Record = memory.periods[turn.profile, field]
        output.put(out, event, field, output.UNEXPLAINED, notes.rest)
        out.rhythms[event, field] = int(notes.rhythms) + 16 * int(own_period.length + 0.5)
    if not crowd.keys_differ:
        return 0.0
    far = 0.0 if math.isnan(notes.deviation) else notes.deviation / notes.spread  # 0 if it is new
    output.put(out, event, field, output.FOR_KEY, far)
    return population.excess(crowd, far, decades)
