# Grafana fills in the variables from its own environment.
apiVersion: 1
datasources:
  - name: wardflow series
    uid: wardflow-influxdb
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    user: $INFLUX_USERNAME
    jsonData:
      version: InfluxQL
      dbName: $INFLUX_DATABASE
      httpMode: GET
      timeInterval: 1s
    secureJsonData:
      password: $INFLUX_PASSWORD
  - name: wardflow metrics
    uid: wardflow-prometheus
    type: prometheus
    access: proxy
    url: $PROMETHEUS_URL
