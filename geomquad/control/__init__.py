"""The geometric law, its default gains and its stability."""
