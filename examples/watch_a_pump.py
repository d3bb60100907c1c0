"""The library on a synthetic pump: one bad reading, then a lasting change."""

import numpy as np

from lkplo_stream import Detector, DetectorConfig

rng = np.random.default_rng(0)
rpm = rng.uniform(1200, 1800, 10_000)
flow = rpm / 30 + rng.normal(0, 0.3, 10_000)
rpm[4_000], flow[4_000] = 1250, 58  # each is in range, but not together
flow[6_000:] -= 8  # a new impeller
events = [{"rpm": r, "flow": f} for r, f in zip(rpm, flow, strict=True)]

detector = Detector(DetectorConfig(alert_rate=1e-5))
for start in range(0, len(events), 500):
    result = detector.process(events[start : start + 500])
    for incident in result.incidents:
        cause = incident.explanation[0]
        why = f"{cause.field} {cause.observed:.0f}, expected {cause.expected:.0f}"
        print(f"incident {incident.id} {incident.state}: {incident.reason or why}")
    for notice in result.notices:
        print(f"after {notice.position} events: {notice.message}")
