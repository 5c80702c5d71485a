"""Twins who are launched, and then burn, coast and kick by their own clock."""
