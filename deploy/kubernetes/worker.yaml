apiVersion: apps/v1
kind: Deployment
metadata: {name: wardflow-worker}
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxUnavailable: 0, maxSurge: 1}}
  selector: {matchLabels: {app: wardflow, job: worker}}
  template:
    metadata:
      labels: {app: wardflow, job: worker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9462"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # or Kubernetes would set WARDFLOW_* variables of its own
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: wardflow, job: worker}}
      containers:
        - name: worker
          image: wardflow:0.1.0
          args: [worker, --config, /etc/wardflow/wardflow.toml, --port, "9462"]
          env:
            - {name: WARDFLOW_KAFKA_USERNAME, value: worker}
            - {name: WARDFLOW_KAFKA_PASSWORD, valueFrom: {secretKeyRef: {name: wardflow, key: kafka-worker}}}
          ports: [{name: http, containerPort: 9462}]
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          resources: {requests: {cpu: "1", memory: 512Mi}, limits: {memory: 2Gi}}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: settings, mountPath: /etc/wardflow}
            - {name: authority, mountPath: /run/authority}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: wardflow}}
        - {name: authority, configMap: {name: wardflow-authority}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: wardflow-worker}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: wardflow, job: worker}}
