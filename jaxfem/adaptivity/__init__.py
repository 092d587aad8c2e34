"""Error control: the choice of the steps, of the mesh, and of when to stop."""
