"""The two ways in which a command can fail."""


class InputError(ValueError):
    """The user's input is at fault. The message is one line that names the place and the cause."""


class RunError(RuntimeError):
    """The input was valid and the run failed: an actor raised, it stalled, or a book is broken."""
