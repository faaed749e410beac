"""The part of stage 1 that sees neither treatment nor outcome, and that analyses of the same subjects can share."""
