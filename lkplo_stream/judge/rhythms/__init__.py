"""The hourly, daily, weekly and machine-made rhythms of a field. Start at `profile.py`."""
