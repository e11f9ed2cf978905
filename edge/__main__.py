"""`python -m edge` is `heatcast-gateway`."""

from edge.cli import main

main(prog_name="heatcast-gateway")
