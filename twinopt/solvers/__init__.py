"""The solvers, and the searches that are built on them."""
