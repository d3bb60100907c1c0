"""Errors that end a command with one clear line instead of a traceback."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 12


class Failure(Exception):
    """The command could not do its job."""

    exit_code = 1


class Misuse(Failure):
    """The command was given a wrong setting or argument."""

    exit_code = 2


class Interrupted(Failure):
    """Kafka did not take something, for a reason that may pass. A worker goes back and retries."""


class Rebalanced(Interrupted):
    """A commit was refused because the group has changed meanwhile."""


class Stopped(Exception):
    """A stop was requested before the work began. The command ends without an error."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of an error message about a name that is not among the known ones."""
    from lkplo_stream.events import folded  # brings numpy, which `--help` does without

    by_fold = {folded(other): other for other in known}
    if close := difflib.get_close_matches(folded(name), by_fold, n=1):
        return f"did you mean {by_fold[close[0]]!r}?"
    listed = ", ".join(list(by_fold.values())[:_MOST_LISTED])
    return f"there are: {listed}{', ...' if len(by_fold) > _MOST_LISTED else ''}"
