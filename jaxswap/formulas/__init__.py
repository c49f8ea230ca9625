"""Option formulas on a forward rate: arrays in, arrays out, undiscounted."""
