"""Fits a method to a site's history. `training.train` is the way in."""
