"""Arrival processes that are not renewal: Markovian ones, and superpositions."""

from .base import ArrivalProcess
from .convert import as_arrivals as as_arrivals
from .convert import markov_matrices as markov_matrices
from .markovian import BMAP, MAP, MMPP
from .superposition import Superposition

__all__ = ["BMAP", "MAP", "MMPP", "ArrivalProcess", "Superposition"]
