"""Follows the move of keys to other partitions, which comes of adding partitions to the topic."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

PRODUCER_DELAY_SECONDS = 330
"""Kafka's producers look for new partitions every 5 minutes. Until then they use the old ones."""


@dataclass
class KeyMove:
    """One partition's wait for the last event that a producer sent by the old partition count.

    A key that is heard before that event may still move, so hearing it does not show that it stays.
    """

    noticed_at: float  # in monotonic seconds
    end_offset: float = math.inf  # the partition's end when every producer had noticed

    def is_over(self, now: float, position: int, find_end: Callable[[], int]) -> bool:
        """Whether the partition, which is scored up to `position`, has passed that event.

        `find_end` gives the partition's end, or a negative number while that is unknown.
        """
        is_due = self.end_offset == math.inf and now - self.noticed_at >= PRODUCER_DELAY_SECONDS
        if is_due and (end := find_end()) >= 0:
            self.end_offset = end
        return position >= self.end_offset
