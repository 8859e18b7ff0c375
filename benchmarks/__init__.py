"""Measurements of speed, memory and coverage. `python -m benchmarks` writes their tables into the docs."""
