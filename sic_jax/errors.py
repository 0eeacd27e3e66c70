"""The errors and warnings that a user can cause."""


class SicError(Exception):
    """Base of every error that a user can cause. Its message is one line that names the cause."""


class SicWarning(UserWarning):
    """The work was done, but not quite as asked: a file was cut short, or a picture was converted."""


def missing_package(error: ModuleNotFoundError) -> SicError:
    """For an installation that has only what coding with a bundled model needs."""
    return SicError(
        f"this needs the whole of sic_jax, and {error.name} is not installed: run `pip install .` in its checkout, "
        "or install its wheel without --no-deps"
    )
