"""One training loop, and an objective per paper."""
