"""GI/G/1 with both laws discrete."""
