"""The range that a field has held, and how far a value lies beyond it: the plain fault.

This is outlyingness along one input axis, the paper's linear case. No other field can dilute it.
A fault must not widen the range and so hide the next one. So a value far beyond the range counts as
part of it only once there have been several such excursions, or one has lasted.

The first values, and an excursion that has lasted, are taken on trust. If the field then keeps to a
tiny part of that range, the rest was a glitch, and is given up.
"""

from __future__ import annotations

import math

from lkplo_stream.numerics.compiled import Record, kernel, record

_EXCURSIONS = 4

ENVELOPE = record(
    count=1,
    mean=1,
    variance=1,
    edge=2,  # the negated low, and the high
    peaks=(2, _EXCURSIONS),  # of the latest excursions on each side, negated likewise
    excursions=2,
    outside_for=2,  # values in the latest excursion
    last_outside=2,  # the count then
    recent_edge=2,  # since the range was last renewed
    renewed_count=1,
    renewed_time=1,
    trial=1,  # values left, in which a range that was taken on trust may be given up
    trial_edge=2,  # over the trial's current block
)

# The margin beyond the range, within which a new extreme is no surprise:
_SIGMAS, _RANGES = 2.0, 0.15
_LAST_DIGITS = 1e-3  # of a constant, which has no spread to go by

_WILD_SIGMAS = 10  # in the range; a bell curve's is 8 wide after 10,000 values
_WILD_FIELDS = 12  # that may have the usual margin

_TRUSTING = 128  # first values, which all widen the range
_GROWN = 512  # values, before which a range may be only a part of the true one and has more margin
_LASTING = 256  # values in one excursion
_FLAGGED = 10  # of its first values; after those the calibrated score decides
_SAME_EXCURSION = 16  # values between two that are outside
_TRIAL_BLOCK, _TRIAL_BLOCKS = 256, 4
_TINY_PART = 1 / 20
_FARTHEST = 200  # margins; a rhythm learns a value beyond that as if it were there
_MEMORY = 10_000  # values, for the mean and the variance
_RENEWAL_VALUES, _RENEWAL_MS = 32_768, 8 * 86_400_000  # both: it must hold a weekly job


@kernel
def margin(envelope: Record) -> float:
    if envelope.edge[0] + envelope.edge[1]:
        return float(_SIGMAS * math.sqrt(envelope.variance) + _RANGES * width(envelope))
    # A count that is nearly always zero has no unit but its earlier excursions.
    return float(_LAST_DIGITS * abs(envelope.mean) or 1.1 * width(envelope) or 1e-100)


@kernel
def excess(envelope: Record, value: float) -> float:
    """How many margins the value lies beyond the range; 0 within it."""
    beyond = max(-value - envelope.edge[0], value - envelope.edge[1])
    return 0.0 if beyond <= 0 else float(beyond / margin(envelope))


@kernel
def is_beyond(envelope: Record, value: float) -> bool:
    return bool(envelope.count >= _TRUSTING and excess(envelope, value) > 1)


@kernel
def is_inside(envelope: Record, value: float) -> bool:
    return bool(-envelope.edge[0] < value < envelope.edge[1])


@kernel
def is_wild(envelope: Record) -> bool:
    return bool((envelope.edge[0] + envelope.edge[1]) ** 2 > _WILD_SIGMAS**2 * envelope.variance)


@kernel
def plain_fault(envelope: Record, value: float, wild_fields: float, may_grow: bool) -> float:
    """The value's `excess`, unless the range is young or its excursion is no longer news.

    Heavy tails set new records all the time. The more fields have one, the wider their margins.
    """
    margins, side = excess(envelope, value), int(value > envelope.mean)
    if margins < 1:
        return 0.0
    if is_wild(envelope):
        margins /= max(wild_fields / _WILD_FIELDS, 1.0)
    goes_on = envelope.count - envelope.last_outside[side] < _SAME_EXCURSION
    is_old = goes_on and envelope.outside_for[side] >= _FLAGGED
    if envelope.count < (_TRUSTING if may_grow else _GROWN) or is_old:
        return 0.0
    return float(margins * min(envelope.count / _GROWN, 1.0) ** 0.5)


@kernel
def width(envelope: Record) -> float:
    """Of the range. For a constant, its largest excursion so far."""
    widest: float = envelope.edge[0] + envelope.edge[1]
    for side in range(2 if widest == 0 else 0):
        for index in range(int(min(envelope.excursions[side], _EXCURSIONS))):
            widest = max(widest, envelope.peaks[side, index] - envelope.edge[side])
    return widest


@kernel
def within_reach(envelope: Record, value: float) -> float:
    if envelope.count < _TRUSTING or not width(envelope) or excess(envelope, value) < _FARTHEST:
        return value
    return float(envelope.mean + math.copysign(_FARTHEST * margin(envelope), value - envelope.mean))


@kernel
def learn(envelope: Record, value: float, time: float) -> bool:
    """True if most of the range was given up, which spoils all that was learned under it."""
    edge, is_first = envelope.edge, not envelope.count
    is_outside = is_beyond(envelope, value)
    envelope.count += 1
    for side in range(2):
        signed = value if side else -value
        if is_first:
            edge[side] = envelope.recent_edge[side] = signed
        if is_outside and signed > edge[side]:
            signed = _excursion(envelope, side, signed)
        edge[side] = max(edge[side], signed)
        envelope.recent_edge[side] = max(envelope.recent_edge[side], signed)
    weight = 1 / min(envelope.count, _MEMORY)
    step = min(max(value, -edge[0]), edge[1]) - envelope.mean
    envelope.mean += weight * step
    envelope.variance = (1 - weight) * (envelope.variance + weight * step * step)

    is_old = envelope.count - envelope.renewed_count >= _RENEWAL_VALUES
    if is_first or (is_old and not abs(time - envelope.renewed_time) < _RENEWAL_MS):
        envelope.renewed_count, envelope.renewed_time = envelope.count, time
        for side in range(2):
            edge[side], envelope.excursions[side] = envelope.recent_edge[side], 0
            envelope.recent_edge[side] = envelope.mean if side else -envelope.mean
    if envelope.count == _TRUSTING:
        envelope.trial = _TRIAL_BLOCK * _TRIAL_BLOCKS
    return envelope.trial > 0 and _gives_up(envelope, value)


@kernel
def _gives_up(envelope: Record, value: float) -> bool:
    block, is_first = envelope.trial_edge, envelope.trial % _TRIAL_BLOCK == 0
    block[0], block[1] = (
        (-value, value) if is_first else (max(block[0], -value), max(block[1], value))
    )
    envelope.trial -= 1
    part = block[0] + block[1] or _LAST_DIGITS * abs(value)  # standing at zero is only idle
    if envelope.trial % _TRIAL_BLOCK or not 0 < part < _TINY_PART * width(envelope):
        return False
    for side in range(2):
        envelope.edge[side] = envelope.recent_edge[side] = block[side]
    envelope.mean = (block[1] - block[0]) / 2
    envelope.variance = ((block[0] + block[1]) / 5) ** 2  # as on a bell curve
    envelope.trial = 0
    return True


@kernel
def _excursion(envelope: Record, side: int, signed: float) -> float:
    """Note a value beyond the margin. Returns how far the range now reaches on that side."""
    peaks = envelope.peaks
    is_new = envelope.count - envelope.last_outside[side] > _SAME_EXCURSION
    envelope.excursions[side] += is_new or not envelope.excursions[side]
    latest = int(envelope.excursions[side] - 1) % _EXCURSIONS
    peaks[side, latest] = signed if is_new else max(peaks[side, latest], signed)
    envelope.last_outside[side] = envelope.count
    envelope.outside_for[side] = 1 if is_new else envelope.outside_for[side] + 1
    if envelope.outside_for[side] >= _LASTING:
        envelope.trial = _TRIAL_BLOCK * _TRIAL_BLOCKS * (envelope.excursions[side] < _EXCURSIONS)
        return signed
    if envelope.excursions[side] < _EXCURSIONS:
        return -math.inf
    for index in range(_EXCURSIONS):
        signed = min(signed, peaks[side, index])
    return signed
