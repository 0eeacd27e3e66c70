"""Integer arithmetic that every machine repeats exactly: from a file's bytes to its latents. No JAX."""
