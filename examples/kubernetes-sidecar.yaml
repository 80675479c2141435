# ucdn as a sidecar: the application asks http://127.0.0.1:8081/v1/route.
# Build the image from the Dockerfile, and create the admin token with
#   kubectl create secret generic ucdn --from-literal=admin-token="$(openssl rand -hex 24)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: ucdn
data:
  ucdn.yaml: |
    listen:
      api: 127.0.0.1:8081
      admin: ":9090"
    admin: {public-probes: true}
    state-dir: /var/lib/ucdn
    log: {format: json}
    services:
      - name: video
        hosts: [video.ucdn.example]
        fallback: {host: edge.ucdn-own.example}
    dcdns:
      - name: alpha
        fci: {url: "https://fci.alpha.example/advertisement"}
    # With several replicas, share the limits between them:
    # fleet: {redis: "redis://redis:6379"}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: video
spec:
  replicas: 1
  selector:
    matchLabels: {app: video}
  template:
    metadata:
      labels: {app: video}
    spec:
      securityContext: {fsGroup: 65532}
      initContainers:
        # restartPolicy makes this a sidecar: ready before the application, stopped after it.
        - name: ucdn
          image: ucdn:latest
          imagePullPolicy: IfNotPresent
          restartPolicy: Always
          env:
            - name: UCDN_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: ucdn, key: admin-token}
          ports:
            - {name: admin, containerPort: 9090}
          startupProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # A changed ConfigMap is picked up without a restart.
            - {name: config, mountPath: /etc/ucdn}
            - {name: state, mountPath: /var/lib/ucdn}
      containers:
        - name: application
          image: your-application:latest
      volumes:
        - name: config
          configMap: {name: ucdn}
        - name: state
          emptyDir: {}
