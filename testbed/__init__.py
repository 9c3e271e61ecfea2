"""Slotted MAC experiments."""
