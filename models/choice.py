"""The check for an argument that names one of a few options."""

from collections.abc import Collection
from typing import Any

from inversion.errors import InputError, brief, suggestion


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """The option as `known` spells it. Case is ignored, and an underscore serves for a hyphen."""
    word = str(value).lower().replace("_", "-")
    if word not in known:
        raise InputError(f"unknown {name} {brief(value)}; {suggestion(word[:100], known)}")
    return word
