"""What theory says of a code: density evolution, bounds, and the design of Γ."""
