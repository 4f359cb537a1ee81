"""The errors that flowsoft explains to its user, in place of a traceback."""


class FlowsoftError(Exception):
    """Something failed for a cause that the message names. Commands exit with status 1."""


class InputError(FlowsoftError, ValueError):
    """What the user typed or supplied is wrong; the message gives the cure. Commands exit with status 2."""
