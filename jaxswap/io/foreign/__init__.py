"""Trades as other systems write them, translated to our own columns."""
