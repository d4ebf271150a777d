"""Dynamics of the factors and the noise: smoothing, forecasts and news."""
