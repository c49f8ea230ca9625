"""Sensitivities of a book."""
