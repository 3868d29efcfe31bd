"""Writing without losing anything: atomic writes, locks, backups, and the cache."""
