"""Desktop and server tools: reading exports, fitting, backtests, comparisons and the fleet job."""
