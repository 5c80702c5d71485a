"""Direct collocation: meshes, transcriptions and their solvers. Knows no relativity."""
