"""Data for Plutos and their hosts: RF profiles, and templates for `testbed pluto config`."""
