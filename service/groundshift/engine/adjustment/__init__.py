"""Least squares, the Kalman update, integer search and the noise model: tools of every stage."""
