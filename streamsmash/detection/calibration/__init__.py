"""Fit a reference to samples: window, views, modes, thresholds and rules."""
