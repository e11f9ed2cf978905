"""Weather forecasts from MET Norway and Open-Meteo."""
