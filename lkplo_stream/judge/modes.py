"""What an event may change. Each mode allows all that the ones before it do.

| Mode | When | Also changes |
| --- | --- | --- |
| `PREVIEW` | `Detector.score` | Nothing |
| `MUTED` | Its key is muted | Its key's clock and running totals |
| `FROZEN` | After `freeze`, or with `adapt="off"` | Its key's last values, fast means, episodes |
| `LEARN` | Otherwise | References, spreads, ranges, rhythms, paces and calibrations |

A late event is judged, and changes neither its key's clock nor anything that is learned.
"""

PREVIEW, MUTED, FROZEN, LEARN = range(4)
