"""The public functions that fit. Each checks its arguments, and chooses the kind of fit that they ask for."""
