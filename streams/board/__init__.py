"""The ward board: a live page of beds and alerts."""
