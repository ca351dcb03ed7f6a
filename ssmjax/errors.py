"""The exceptions and the warning that users can catch."""


class InputError(ValueError):
    """The data or the arguments cannot be used. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """Estimation broke down on valid input. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The result stands, but something was left out, assumed or is less reliable than usual."""
