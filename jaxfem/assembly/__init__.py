"""From a problem and a mesh to the matrices and loads of M u′ + A u = b."""
