"""The solver contract, the loop, shared parts, and one file a method."""
