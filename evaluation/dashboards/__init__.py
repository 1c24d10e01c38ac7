"""Generates the panels of Grafana's dashboards that show the table of measurements."""
