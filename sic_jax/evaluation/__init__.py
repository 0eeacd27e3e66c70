"""Scoring codecs, and drawing and comparing their curves."""

from sic_jax.evaluation.bjontegaard import bd_metric, bd_rate

__all__ = ["bd_metric", "bd_rate"]
