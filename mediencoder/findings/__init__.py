"""The findings of an analysis as tables, their warnings and their files. Nothing is drawn here."""
