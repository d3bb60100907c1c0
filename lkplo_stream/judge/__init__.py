"""Says whether a key has left its normal, and is still away. `loop.py` and `score.py` run it."""
