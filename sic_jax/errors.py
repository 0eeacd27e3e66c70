"""The errors and warnings that a user can cause."""


class SicError(Exception):
    """Base of every error that a user can cause. Its message is one line that names the cause."""


class SicWarning(UserWarning):
    """The work was done, but not quite as asked: a file was cut short, or a picture was converted."""
