"""Compiling, caching and threads."""
