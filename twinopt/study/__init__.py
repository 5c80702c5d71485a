"""From a config to its results: reading, checking, sweeping and comparing."""
