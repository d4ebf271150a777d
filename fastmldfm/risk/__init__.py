"""Growth at risk and in stress: quantile regressions, and the densities through them."""
