"""Device protocols, drivers, the lock-in, simulated instruments and readers of others' files."""
