"""Everything that knows how Spark works: sessions, data movement, file systems."""
