"""Pricing methods, one to a file."""
