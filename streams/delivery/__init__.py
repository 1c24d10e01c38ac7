"""Carries alerts, and vitals if they are wanted, to the hospital's own systems."""
