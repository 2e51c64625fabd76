"""Do a simulator's waits agree with the exact law of the queue?"""

from .verdict import Check, assert_waits_agree, check_waits

__all__ = ["Check", "assert_waits_agree", "check_waits"]
