"""The three ways in which things go wrong. Each message is written for the person at the shell."""


class InputError(ValueError):
    """What the user gave us cannot be used. Commands exit 2."""


class RunError(Exception):
    """A run cannot go on, such as on a full disk. Commands exit 1."""


class DropError(Exception):
    """A datagram is refused. The only argument is the reason that it is counted under."""
