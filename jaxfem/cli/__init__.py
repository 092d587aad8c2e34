"""The `jaxfem` command."""
