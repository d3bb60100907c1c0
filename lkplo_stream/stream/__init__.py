"""What keeps a model right on a stream: memory, calibration, drift, refits and incidents."""
