"""Text as people save it: encodings, tables, units, and writing whole or not at all."""
