"""Real Apache Kafka, InfluxDB and Prometheus on loopback, without Docker: for `make stack` and for the tests."""
