"""`runner.validate` compares runs with theory, and `expect` with a scenario's own bounds."""
