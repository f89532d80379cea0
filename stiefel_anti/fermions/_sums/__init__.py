"""Short sums of determinants."""
