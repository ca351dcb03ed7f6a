"""Checks of the arguments that users pass."""

from collections.abc import Iterable
from numbers import Integral, Real

from ssmjax.data.text import quote, suggest
from ssmjax.errors import InputError


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} cannot be {quote(value)}. {suggest(value, choices)}")


def check_count(option: str, value: object, least: int = 1, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):  # type: ignore[operator]
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{option} must be a whole number {limits}, not {value!r}.")


def check_between(option: str, value: object, low: float, high: float) -> None:
    """``low`` is allowed and ``high`` is not."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < high:
        raise InputError(f"{option} must be at least {low:g} and below {high:g}, not {value!r}.")
