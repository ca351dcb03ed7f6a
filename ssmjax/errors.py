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


def not_converged(iterations: int, max_iter: int, remedy: str = "a larger tol") -> str:
    """Why a fit has not converged. ``remedy`` is for one that stalled before ``max_iter``."""
    if iterations >= max_iter:
        why = f"it stopped at max_iter={max_iter}. Raise max_iter, or start again from this fit"
    else:
        why = (
            f"it could make no more progress after {iterations} iterations. Try other starting "
            f"values, or {remedy}"
        )
    return f"The fit has not converged: {why}."


def warn_not_converged(iterations: int, max_iter: int) -> None:
    warnings.warn(not_converged(iterations, max_iter), ConvergenceWarning, stacklevel=3)
