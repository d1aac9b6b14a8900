"""Nonlinear model predictive control, and all that touches acados."""
