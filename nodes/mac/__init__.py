"""Medium-access protocols, one to a file."""
