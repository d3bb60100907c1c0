"""The one door into the library, with its input, output and commands. Start at `detector.py`."""
