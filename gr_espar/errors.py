"""The errors and the warning that are meant for users."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_quiet = ContextVar("quiet", default=False)


class EsparError(ValueError):
    """Bad input, or a device that failed. The message is one sentence that names the cause."""


class MismatchError(EsparError):
    """Inputs that may each be sound, but do not go together."""


class EsparWarning(UserWarning):
    """The work goes on, but its result needs care."""


def warn(message: str) -> None:
    """Tell the user of something that does not stop the work."""
    if not _quiet.get():
        warnings.warn(message, EsparWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """Inside this, `warn` says nothing. Unlike `warnings.catch_warnings`, it leaves other threads alone."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def blame(source: object, kind: type[EsparError] = EsparError) -> Iterator[None]:
    """Put the name of `source`, usually a file, in front of any error of this `kind` that lacks it."""
    try:
        yield
    except kind as error:
        if str(source) in str(error):
            raise
        raise type(error)(f"{source}: {error}") from error


def unknown(kind: str, name: str, valid: Iterable[str]) -> EsparError:
    """The error for a mistyped name, with the nearest valid one, or all when none is near."""
    names = list(valid)
    nearest = get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f"did you mean '{nearest[0]}'?" if nearest else f"the choices are {', '.join(names)}"
    return EsparError(f"unknown {kind} '{name}'; {hint}")
