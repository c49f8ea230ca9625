"""Models: parameters, dynamics and bond prices, but no pricing algorithm."""
