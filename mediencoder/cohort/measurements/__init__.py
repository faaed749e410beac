"""Telling the measurements of a lab's file from all else that it holds."""
