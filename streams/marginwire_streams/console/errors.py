"""Errors that a user can act on."""


class CannotRun(Exception):
    """Ends a command with its message as one line, and exit code 2."""


class Stopped(Exception):
    """The service was asked to stop while it waited for the broker."""
