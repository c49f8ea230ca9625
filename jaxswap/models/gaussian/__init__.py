"""Hull-White, Vasicek and Gaussian models of several factors."""
