"""Warnings about data that can be analysed, but would probably give a wrong answer."""
