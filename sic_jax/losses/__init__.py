"""Terms of a codec's loss."""
