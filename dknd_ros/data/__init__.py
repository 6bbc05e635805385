"""Signals to samples to episodes; the buffer; log readers."""
