"""The batch scripts, and the programs that they start on the nodes."""
