"""One instrument per module. The module's name, with hyphens, is its `driver` in a rig file."""
