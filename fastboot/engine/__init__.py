"""The engine, which runs blocks of work on threads, executors and clusters. It knows nothing of statistics."""
