"""One way of going through steps per module. Its name is its `kind` in a rig file."""
