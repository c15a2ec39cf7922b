"""What the formats that Pillow codes share."""

BYTES_PER_PIXEL = 24
"""Pillow keeps four bytes for a pixel, and there are a few copies on the way between its coder and NumPy."""
