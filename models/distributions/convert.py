"""Whatever users offer as a distribution, turned into one."""

import sys
from typing import Any

from inversion.errors import InputError, brief

from .base import Distribution
from .spec import parse_spec


def as_distribution(law: Any, name: str) -> Distribution:
    """A distribution, a spec or a law of scipy.stats, as a distribution. Errors blame the argument `name`."""
    if isinstance(law, str):
        try:
            law = parse_spec(law)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
    if isinstance(law, Distribution):
        return law
    if "scipy.stats" in sys.modules:
        from .from_scipy import from_scipy

        try:
            converted = from_scipy(law)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        if converted is not None:
            return converted
    if callable(law) and not isinstance(law, type):
        raise InputError(f"{name} must be a distribution; for a transform, pass FromTransform(transform)")
    raise InputError(f"{name} must be a distribution, such as Exponential(mean=1), not {brief(law)}")
