# Three workers and an ingress pair. Any of them serves the page of the whole. See docs/cluster.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: modewatch-cluster
data:
  modewatch.toml: |
    version = 1

    [[sources]]
    url = "tcp://pdc:4712?id=1" # your PMU or concentrator, and its IDCODE. It must admit two clients

    [cluster]
    servers = ["nats-0.nats:4222", "nats-1.nats:4222", "nats-2.nats:4222"]
    username = "modewatch"
    password_file = "/etc/modewatch/secrets/mqtt_modewatch"

    [broker]
    url = "mqtt://mqtt:1883"
    username = "modewatch"
    password_file = "/etc/modewatch/secrets/mqtt_modewatch"

    [http]
    token_file = "/etc/modewatch/secrets/http_token"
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
  sessionAffinity: ClientIP # so that a page's charts come from one member
  ports:
    - {name: http, port: 8712, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: modewatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: modewatch}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: modewatch-worker
spec:
  replicas: 3
  podManagementPolicy: Parallel
  serviceName: modewatch
  selector:
    matchLabels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: worker}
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: worker}
      initContainers:
        # numba reads the image's compiled kernels only from a folder that it can write to.
        - name: kernels
          image: modewatch:0.2.0
          command: [cp, -r, /var/cache/modewatch/numba, /cache/]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: &resources
            # No limit on the processor: throttling would delay phasors.
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: modewatch
          image: modewatch:0.2.0
          args: [worker, /etc/modewatch/config/modewatch.toml]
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
            - {name: cache, mountPath: /var/cache/modewatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: modewatch-cluster}}
        - name: secrets
          secret:
            secretName: modewatch-cluster
            items: [{key: mqtt_modewatch, path: mqtt_modewatch}, {key: http_token, path: http_token}]
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: modewatch-ingress
spec:
  replicas: 2
  podManagementPolicy: Parallel
  serviceName: modewatch
  selector:
    matchLabels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: ingress}
  template:
    metadata:
      labels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: ingress}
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: modewatch, app.kubernetes.io/component: ingress}
      initContainers:
        # numba reads the image's compiled kernels only from a folder that it can write to.
        - name: kernels
          image: modewatch:0.2.0
          command: [cp, -r, /var/cache/modewatch/numba, /cache/]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: &resources
            # No limit on the processor: throttling would delay phasors.
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: cache, mountPath: /cache}
      containers:
        - name: modewatch
          image: modewatch:0.2.0
          args: [worker, --ingress, /etc/modewatch/config/modewatch.toml]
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
            - {name: cache, mountPath: /var/cache/modewatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: modewatch-cluster}}
        - name: secrets
          secret:
            secretName: modewatch-cluster
            items: [{key: mqtt_modewatch, path: mqtt_modewatch}, {key: http_token, path: http_token}]
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
