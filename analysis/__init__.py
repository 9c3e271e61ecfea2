"""Mathematics: numbers and arrays in, numbers out."""
