"""Direct solvers and eigenvalues for the matrices of a chain of cells, lane by lane."""
