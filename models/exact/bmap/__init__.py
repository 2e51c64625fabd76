"""BMAP/G/1."""
