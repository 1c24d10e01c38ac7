# Kafka, InfluxDB and Prometheus are the hospital's own. docs/deployment.md lists the secrets to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [worker.yaml, deliver.yaml, board.yaml]
configMapGenerator: [{name: wardflow, files: [wardflow.toml]}]
