"""Collocation, integration, roots and evaluation over arrays. Nothing here knows relativity."""
