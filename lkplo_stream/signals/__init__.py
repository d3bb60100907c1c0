"""The numbers that a key gives over time, read from its events for the judge to weigh."""
