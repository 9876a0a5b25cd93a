"""One module a subcommand, each with `add_parser(subparsers)`."""
