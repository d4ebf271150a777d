"""Thresholding and the covariance operator."""
