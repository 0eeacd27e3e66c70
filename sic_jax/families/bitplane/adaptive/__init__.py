"""Adaptive bit-plane SIC: an invertible transform, and a network that chooses which bits each level sends."""
