"""Flax modules put together into codecs."""
