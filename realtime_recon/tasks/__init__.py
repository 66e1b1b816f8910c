"""What a node can do with frames. The module's name is its `task` in a rig file."""
