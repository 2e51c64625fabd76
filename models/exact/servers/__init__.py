"""Queues with several servers."""
