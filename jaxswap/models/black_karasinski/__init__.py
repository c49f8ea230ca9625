"""Short rates whose logarithm is Gaussian: Black-Karasinski and the exponential Vasicek model."""
