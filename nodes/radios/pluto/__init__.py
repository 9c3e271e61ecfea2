"""Stations and the access point on ADALM-Plutos, through pyadi-iio."""
