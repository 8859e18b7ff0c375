"""Rounding, propagation and model averaging."""
