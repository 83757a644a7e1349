# One monitor, with its history on a volume. See docs/deployment.md for the image and the secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: modewatch
data:
  modewatch.toml: |
    version = 1

    [[sources]]
    url = "tcp://pdc:4712?id=1" # your PMU or concentrator, and its IDCODE

    [broker]
    url = "mqtt://mosquitto:1883" # your broker
    username = "modewatch"
    password_file = "/etc/modewatch/secrets/broker-password"

    [http]
    token_file = "/etc/modewatch/secrets/http-token"
---
apiVersion: v1
kind: Service
metadata:
  name: modewatch
  labels: {app.kubernetes.io/name: modewatch}
spec:
  # A monitor whose alarms do not reach the broker is not ready, and just then its page and metrics are needed.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: modewatch}
  ports:
    - {name: http, port: 8712, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: modewatch
spec:
  # A second replica would publish over the first. For failover, see docs/cluster.md.
  replicas: 1
  serviceName: modewatch
  selector:
    matchLabels: {app.kubernetes.io/name: modewatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: modewatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # numba reads the image's compiled kernels only from a folder that it can write to.
        # Those that it compiles for another kind of processor stay on the volume, for the next pod.
        - name: kernels
          image: modewatch:0.2.0
          command: [cp, -r, --update, /var/cache/modewatch/numba, /cache/]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: &resources
            # No limit on the processor: throttling would delay phasors.
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, subPath: cache, mountPath: /cache}
      containers:
        - name: modewatch
          image: modewatch:0.2.0
          args: [run, /etc/modewatch/config/modewatch.toml]
          securityContext: *confined
          resources: *resources
          ports:
            - {name: http, containerPort: 8712}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          volumeMounts:
            - {name: config, mountPath: /etc/modewatch/config, readOnly: true}
            - {name: secrets, mountPath: /etc/modewatch/secrets, readOnly: true}
            - {name: data, mountPath: /var/lib/modewatch}
            - {name: data, subPath: cache, mountPath: /var/cache/modewatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: modewatch}}
        - {name: secrets, secret: {secretName: modewatch}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
