"""Channel effects, RF impairments and interference."""
