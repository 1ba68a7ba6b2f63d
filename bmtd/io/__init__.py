"""Reading and writing files: tables, the formats built on them, and output."""
