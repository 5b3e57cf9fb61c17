# Workers for a Kafka that you already run. Set `broker` and `image`, then:  kubectl apply -f deploy/kubernetes
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-kde
data:
  settings.toml: |
    broker = "kafka:9092"
    prefix = "kde"
    log_format = "json"

    [worker]
    partitions = 6
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-kde
  labels:
    app.kubernetes.io/name: stream-kde
spec:
  replicas: 2 # no more than the source topic has partitions
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-kde
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stream-kde
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      # On SIGTERM a worker checkpoints, publishes its last snapshots and leaves the group.
      terminationGracePeriodSeconds: 60
      # A Service named stream-kde would otherwise set STREAM_KDE_PORT and others.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: stream-kde:0.1.0 # built from deploy/Dockerfile and pushed to your registry
          args: [worker, --config, /etc/stream-kde/settings.toml]
          envFrom:
            # For STREAM_KDE_SECURITY_USERNAME, STREAM_KDE_SECURITY_PASSWORD and the like.
            - secretRef:
                name: stream-kde
                optional: true
          ports:
            - name: http
              containerPort: 8000
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: settings, mountPath: /etc/stream-kde, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: settings
          configMap:
            name: stream-kde
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: stream-kde
  labels:
    app.kubernetes.io/name: stream-kde
spec:
  selector:
    app.kubernetes.io/name: stream-kde
  sessionAffinity: ClientIP # so that a dashboard's "this worker" stays one worker
  ports:
    - name: http
      port: 8000
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-kde
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-kde
