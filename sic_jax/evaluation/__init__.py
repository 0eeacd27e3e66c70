"""Scoring codecs, and drawing and comparing their curves."""
