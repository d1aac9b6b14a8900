"""Live flight: the loop, the safety rules, a file for each protocol, and the virtual vehicle."""
