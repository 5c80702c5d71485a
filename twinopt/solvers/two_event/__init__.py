"""Free, accelerated and given twins between two events."""
