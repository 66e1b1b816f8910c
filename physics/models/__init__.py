"""One geometry per module. The module's name, with hyphens, is its `kind` in a rig file."""
