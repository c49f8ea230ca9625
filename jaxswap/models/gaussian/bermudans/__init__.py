"""Bermudans in one Gaussian factor."""
