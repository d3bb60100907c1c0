"""One field of one key, judged and taught as the pass does it. It needs `plain_python`."""

from copy import deepcopy
from functools import cache

import numpy as np

from lkplo_stream.judge import baseline as baselines
from lkplo_stream.judge import finding as findings
from lkplo_stream.judge.baseline import Baseline
from lkplo_stream.judge.departure import Departure
from lkplo_stream.judge.episode import Adoption
from lkplo_stream.judge.finding import Finding, Moment
from lkplo_stream.judge.modes import LEARN
from lkplo_stream.numerics.records import zeros

MINUTE, HOUR, DAY = 60_000.0, 3_600_000.0, 86_400_000.0
AUTO = Adoption(is_automatic=True, key_ms=DAY, events=1_000, shared_ms=10 * MINUTE)
MANUAL = AUTO._replace(is_automatic=False)


def new(record, **fields):
    one = zeros(record, 1)[0]
    for name, value in fields.items():
        one[name] = value
    return one


class Field:
    def __init__(self):
        self.baseline, self.departure = new(Baseline), new(Departure)
        self.moment = Moment(mode=LEARN, room=1.0, elapsed=MINUTE, adoption=AUTO)

    def under(self, **changes):
        self.moment = self.moment._replace(**changes)
        return self

    def judge(self, value, **told):
        least = baselines.least_unit(self.baseline, 0.0, 0.0)
        found = new(
            Finding, **{"value": value, "rest": value, "least": least, "widening": 1} | told
        )
        findings.judge(found, self.baseline, self.departure, self.moment)
        return found

    def take(self, values):
        """Returns what each value did to the departure."""
        return [
            findings.follow(self.judge(value), self.baseline, self.departure, self.moment, 0)
            for value in values
        ]


def grown():
    """A field that has had 600 values of 100 with unit noise."""
    return deepcopy(_grown())


@cache
def _grown():
    field = Field()
    field.take(np.random.default_rng(1).normal(100, 1, 600))
    return field
