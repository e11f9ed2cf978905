"""Replays history through the gateway's own forecaster and scores the result."""
