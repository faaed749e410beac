"""What the package tells a user when something is wrong or doubtful."""

from dataclasses import dataclass


class InputError(ValueError):
    """The config or the data can't be used. The message names the cause and the cure."""


class FitError(RuntimeError):
    """Fitting broke down on input that was accepted. The message says where."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result: a stable `code`, and a `message` that says what to do."""

    code: str
    message: str
