"""`python -m iso_graph`, the same as the command `iso-graph`."""

from iso_graph._cli.main import console

if __name__ == "__main__":
    console()
