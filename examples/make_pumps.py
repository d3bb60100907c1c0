"""Prints a week of made-up readings from three pumps as CSV, with three faults."""

import math
import random
from datetime import datetime, timedelta

PUMPS = {"north": 55, "south": 68, "well": 41}  # and how warm each runs
START, STEP, STEPS_A_DAY = datetime(2026, 3, 2), timedelta(minutes=5), 288

rng = random.Random(1)
print("time,pump,celsius,bar,fault")
for step in range(7 * STEPS_A_DAY):
    load = math.sin(2 * math.pi * (step / STEPS_A_DAY - 0.3))
    for pump, warmth in PUMPS.items():
        overheats = pump == "south" and 1_560 <= step < 1_566
        leaks = pump == "north" and 1_200 <= step < 1_212
        surges = pump == "well" and step == 1_850
        celsius = warmth + 4 * load + rng.gauss(0, 0.4) + overheats * (8 + step % 1_560)
        bar = 4.5 + 0.5 * load + rng.gauss(0, 0.05) - 0.7 * leaks + 6 * surges
        fault = int(overheats or leaks or surges)
        print(f"{START + step * STEP},{pump},{celsius:.1f},{bar:.2f},{fault}")
