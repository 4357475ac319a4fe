"""How the package tells its user that something is wrong, or deserves a look."""

from typing import NamedTuple


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the fix."""


class Notice(NamedTuple):
    """A warning that is carried into every output. `code` is stable, `message` is for people."""

    code: str
    message: str
