"""Files and tables, as people have them, to canonical rows."""
