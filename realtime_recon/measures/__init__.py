"""What is measured in images. The module's name is its `kind` in a rig file."""
