"""Runs blocks of work on threads, executors and clusters. Knows no statistics."""
