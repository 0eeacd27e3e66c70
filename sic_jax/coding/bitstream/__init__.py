"""The container and range coding. Nothing here imports JAX."""
