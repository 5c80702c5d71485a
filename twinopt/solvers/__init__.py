"""One folder for each solver, with its own guesses and transcription."""
