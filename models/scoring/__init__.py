"""Scores the warning and the risk against what a patient's pressure went on to do. This package is not public.

course.py says what happened to one patient. alerts.py and risk.py score alerts and risks against that, threshold.py
is the plain rule to beat, and intervals.py resamples patients. docs/evaluate.md gives the definitions in words.

A time in seconds counts from the start of the recording, and minute `m` is the 60 seconds from `60 * m`.
"""
