"""The entry points, which take a problem through assembly and stepping to a solution."""
