"""Instance files, tables, benchmark formats and results."""
