"""`make dashboards`: rewrites the measurements' panels in deploy/grafana/dashboards."""

from evaluation.dashboards.panels import regenerated_dashboards

for path, text in regenerated_dashboards().items():
    path.write_text(text, encoding="utf-8")
