"""One method per module. The module's name, with hyphens, is its `method` in a rig file."""
