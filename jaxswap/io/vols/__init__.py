"""Tables of vol quotes."""
