"""From bytes to latents and pixels, with no JAX: the bitstream, exact arithmetic, and the graph runtime."""
