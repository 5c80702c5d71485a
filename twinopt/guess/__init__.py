"""First guesses, found with no help from the user."""
