"""Tables of curve quotes."""
