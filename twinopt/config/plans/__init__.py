"""Each kind of twin, from its keys in a config to its problem."""
