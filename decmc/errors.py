"""What decmc raises, and how it tells users about things they should know."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run that was set up correctly could not finish."""


class Notice(UserWarning):
    """decmc went on, but the user should know how."""


def notify(message: str) -> None:
    """Issue a `Notice`. The command line prints it as one line on standard error."""
    warnings.warn(message, Notice, stacklevel=3)


def require(condition: object, message: str) -> None:
    """Raise `InputError` unless the condition holds."""
    if not condition:
        raise InputError(message)


def some(items: Iterable[object], limit: int = 5) -> str:
    """The first few of many names, for a one-line message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
