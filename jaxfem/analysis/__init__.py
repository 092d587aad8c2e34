"""What else can be found of a problem: matrices, modes, limits and orders."""
