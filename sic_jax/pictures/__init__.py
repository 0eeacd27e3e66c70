"""Picture files, label maps and digits. No JAX."""
