"""Users' own classes: loading them, detecting changes, and passing them to child processes."""
