"""`heatcast demo`: real gateway processes and a broker on loopback, fed faster than real time."""
