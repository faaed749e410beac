"""Designs whose true effects are known."""
