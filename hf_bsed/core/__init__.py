"""What every layer shares: events, timing, settings, errors and files. Nothing here needs torch."""
