"""A monitor's numbers: which are current, which are artefacts, and the early warning score that they give."""
