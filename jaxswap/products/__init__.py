"""Swaps, bonds and swaptions, as batches of times and amounts."""
