"""Files and result folders, each written whole or not at all."""
