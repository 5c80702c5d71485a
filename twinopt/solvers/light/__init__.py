"""Flashes of light from one twin to another."""
