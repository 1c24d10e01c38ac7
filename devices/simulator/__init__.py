"""Simulated patients and sensors. Nothing that they show is clinical evidence."""
