"""Tails without exponential decay."""
