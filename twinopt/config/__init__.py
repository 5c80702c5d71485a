"""Reading a config and checking it, up to a plan for each twin."""
