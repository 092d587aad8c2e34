"""What a solve returns, and how values and fluxes are read from it."""
