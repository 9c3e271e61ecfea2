"""Stations and the access point on any `Device` that streams samples continuously."""
