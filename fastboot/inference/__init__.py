"""Confidence intervals and jackknives, as functions of plain arrays."""
