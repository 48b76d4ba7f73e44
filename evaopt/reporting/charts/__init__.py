"""Matplotlib figures of a result. None touches pyplot."""
