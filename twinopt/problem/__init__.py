"""What is asked of a solver, how it is reduced and scaled, and what a solver hands back."""
