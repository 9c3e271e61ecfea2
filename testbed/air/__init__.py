"""The simulated air between stations and the access point."""
