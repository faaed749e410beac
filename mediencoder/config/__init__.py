"""Frozen, validated settings, and the files and flags they are read from."""
