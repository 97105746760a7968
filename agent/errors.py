"""The two failures that a command reports without a traceback."""


class InputError(Exception):
    """A wrong call, configuration or input file; exit status 2."""


class WorkError(Exception):
    """The input was fine but the work failed; exit status 1."""
