"""Fouladfar et al. 2023: a load network and an indoor-temperature network in a feedback loop."""
