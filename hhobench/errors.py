"""The errors that users see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause, and is all that the command line prints.

    ``parameter`` is the one at fault, if it is known, so that a pipeline can point to its line.
    """

    def __init__(self, message: str = "", parameter: str | None = None) -> None:
        super().__init__(message)
        self.parameter = parameter


class NotApplicable(InputError):
    """Valid values whose combination cannot exist. A sweep records it as ``not_run`` and goes on."""


@contextmanager
def about_parameter(name: str) -> Iterator[None]:
    """Give this parameter to any `InputError` raised inside that has none yet."""
    try:
        yield
    except InputError as error:
        error.parameter = error.parameter or name
        raise


def suggest(word: object, valid: Iterable[str]) -> str:
    """The sentence that follows an unknown word: the nearest valid one, or else all of them."""
    choices = list(valid)
    nearest = get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(choices)}."
