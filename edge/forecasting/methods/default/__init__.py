"""The default method: small networks, a ridge regression and yesterday's load, corrected and mixed online."""
