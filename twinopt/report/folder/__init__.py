"""A run's folder, and how it is replaced safely."""
