"""Configuration files for Plutos and the hosts that drive them."""
