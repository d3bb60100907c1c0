"""The table of keys, and the timing of each key's events."""
