"""One subcommand per module. Heavy imports stay inside the functions, so --help is quick."""
