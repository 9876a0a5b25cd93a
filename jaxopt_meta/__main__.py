"""`python -m jaxopt_meta` is the `jaxopt-meta` command."""

from ._cli.main import command

if __name__ == "__main__":
    raise SystemExit(command())
