"""The exceptions and the warnings that users can catch."""

import warnings


class InputError(ValueError):
    """The data or the arguments cannot be used. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """Estimation broke down on valid input. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The result stands, but something was left out, assumed or is less reliable than usual."""


class ConvergenceWarning(DataWarning):
    """A fit stopped before it had converged, so its estimates may be some way from the best."""


def warn_not_converged(iterations: int, max_iter: int, *, stacklevel: int = 2) -> None:
    """Say why a fit has not converged. ``stacklevel`` counts from the caller, as in ``warn``."""
    if iterations >= max_iter:
        why = f"it stopped at max_iter={max_iter}. Raise max_iter, or start again from this fit"
    else:
        why = (
            f"it could make no more progress after {iterations} iterations. Try other starting "
            "values, or a larger tol"
        )
    message = f"The fit has not converged: {why}."
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
