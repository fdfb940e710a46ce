"""From source records to the values that the target should hold. No I/O."""
