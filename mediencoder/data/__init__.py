"""From a researcher's files or arrays to a checked Study."""
