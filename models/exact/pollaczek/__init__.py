"""GI/G/1 by Pollaczek's contour integral."""
