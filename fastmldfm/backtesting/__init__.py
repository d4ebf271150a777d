"""Forecasts made again as they could have been at the time, and their scores."""
