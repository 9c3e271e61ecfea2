"""The two failures that a user is shown as one message, without a traceback."""


class InputError(ValueError):
    """Something that the user supplied is wrong. The command exits 2."""


class RunError(RuntimeError):
    """Valid input could not be run to its end. The command exits 1."""
