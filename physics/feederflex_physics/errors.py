"""The two kinds of failure that users see without a traceback."""


class InputError(ValueError):
    """A file or an option is at fault. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was well formed, but the work could not be finished."""
