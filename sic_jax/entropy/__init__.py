"""Priors and context models. They return bits."""
