"""The error that every model raises."""


class Unsolvable(ValueError):
    """The model has no single answer, or the setting is outside what it covers. The message says which."""
