"""From signals to samples to episodes; the buffer."""
