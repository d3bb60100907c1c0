"""Errors that end a command with one clear line instead of a traceback."""


class Failure(Exception):
    """The command could not do its job."""

    exit_code = 1


class Misuse(Failure):
    """The command was given a wrong setting or argument."""

    exit_code = 2


class Interrupted(Failure):
    """Kafka did not take something, for a reason that may pass. A worker goes back and retries."""


class Stopped(Exception):
    """A signal came before the work began. That is no error."""
