"""The forecaster: observations and the time go in, forecasts come out. No clock, socket or file."""
