"""The `jaxswap` command."""
