"""Designs, and linear, Bayesian, nonlinear and scale-factor fits."""
