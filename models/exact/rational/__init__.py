"""GI/G/1 with a rational transform on one side."""
