"""Picture quality measures."""
