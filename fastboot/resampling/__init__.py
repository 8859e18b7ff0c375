"""Bootstrap, intervals, influence, degree selection and ranking."""
