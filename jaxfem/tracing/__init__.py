"""What every layer needs from JAX: pytrees, checks that survive `jit`, and batching."""
