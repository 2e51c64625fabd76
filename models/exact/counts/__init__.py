"""The number in system, and the idle period."""
