"""Mesh file readers, listed in `formats.py`. Each turns a file into `Elements`, and its errors name the line."""
