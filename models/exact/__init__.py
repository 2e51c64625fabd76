"""Exact solvers, one a file. `choose` lists them."""
