"""Numerical building blocks. Nothing here knows about finance."""
