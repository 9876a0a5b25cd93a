"""The `jaxopt-meta` command."""
