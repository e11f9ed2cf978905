"""Everything that runs on a gateway."""
