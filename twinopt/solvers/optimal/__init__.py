"""The twin who flies to be the eldest, or the youngest."""
