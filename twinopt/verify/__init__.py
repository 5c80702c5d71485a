"""The one judge of `solved`, and what it hands on."""
