"""The failures that are reported to a person as one line, with no traceback."""


class TomodError(Exception):
    """Something outside the program failed. The command line exits with status 1."""


class InputError(TomodError):
    """A file, argument or request is wrong. The command line exits with status 2."""


class NoAnswer(TomodError, TimeoutError):
    """The daemon did not answer in time."""
