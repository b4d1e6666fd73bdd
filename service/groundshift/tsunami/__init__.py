"""From slip to sea level: sea-floor motion, relief and long waves. No I/O but its readers."""
