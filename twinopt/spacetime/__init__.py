"""Geometry: a metric from its line element, and all that follows from it."""
