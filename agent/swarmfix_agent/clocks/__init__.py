"""From stamped messages to range samples."""
