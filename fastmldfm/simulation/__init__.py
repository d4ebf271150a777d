"""Designs, Monte Carlo runs and the paper's study."""
