"""Errors that are meant for people: each names its cause and what to change."""


class SwarmfixError(Exception):
    """Base of every error that swarmfix raises on purpose."""


class InputError(SwarmfixError, ValueError):
    """A file, option or argument is wrong. The command line exits with status 2."""


class RunError(SwarmfixError, RuntimeError):
    """Something failed at run time, such as a port in use. The exit status is 1."""
