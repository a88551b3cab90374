"""Starting, checking and joining Ray."""
