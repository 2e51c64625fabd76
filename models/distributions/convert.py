"""Whatever users offer as a distribution, turned into one."""

from typing import Any

from inversion.errors import InputError, brief

from .base import Distribution
from .spec import parse_spec


def as_distribution(law: Any, name: str) -> Distribution:
    """A distribution or a spec, as a distribution. `name` is the argument to blame in an error."""
    if isinstance(law, str):
        try:
            law = parse_spec(law)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
    if isinstance(law, Distribution):
        return law
    raise InputError(f"{name} must be a distribution, such as Exponential(mean=1), not {brief(law)}")
