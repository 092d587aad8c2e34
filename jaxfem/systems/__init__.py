"""Systems in MATLAB's formulation: `pdepe`."""
