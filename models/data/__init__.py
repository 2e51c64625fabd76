"""Times from users' files, as people and spreadsheets save them."""

from .reading import read_interarrivals, read_times

__all__ = ["read_interarrivals", "read_times"]
