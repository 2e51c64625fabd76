"""GI/G/1 by extrapolating from finer and finer lattices."""
