apiVersion: v1
kind: ConfigMap
metadata: {name: picket-sentinel, namespace: picket}
data:
  sentinel.yaml: |
    # All sentinels share this file. What each learns goes to its own volume.
    state-file: /data/sentinel.state
    requirepass: {env: PICKET_PASSWORD}
    http-port: 9355

    resolve-hostnames: true
    announce-hostnames: true
    announce-ip: {env: PICKET_HOST}
    peers:
      - picket-sentinel-0.picket-sentinel.picket.svc 26379
      - picket-sentinel-1.picket-sentinel.picket.svc 26379
      - picket-sentinel-2.picket-sentinel.picket.svc 26379

    groups:
      cache:
        # The roles at the first start. After that, the state file knows better.
        monitor: {host: picket-node-0.picket-node.picket.svc, port: 6379, quorum: 2}
        known-replica:
          - picket-node-1.picket-node.picket.svc 6379
          - picket-node-2.picket-node.picket.svc 6379
        auth-pass: {env: PICKET_PASSWORD}
        down-after-milliseconds: 2000
        failover-timeout: 30000
        durability: quorum
---
# Gives each pod its hostname. Pods must find each other before they are ready.
apiVersion: v1
kind: Service
metadata: {name: picket-sentinel, namespace: picket}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
  ports:
    - {name: redis, port: 26379, targetPort: redis}
    - {name: http, port: 9355, targetPort: http}
---
# Any sentinel that is ready: for clients, the CLI and the dashboard.
apiVersion: v1
kind: Service
metadata: {name: picket, namespace: picket}
spec:
  selector: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
  ports:
    - {name: redis, port: 26379, targetPort: redis}
    - {name: http, port: 9355, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: picket-sentinel, namespace: picket}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: picket-sentinel, namespace: picket}
spec:
  serviceName: picket-sentinel
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
  template:
    metadata:
      labels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: sentinel}
      containers:
        - name: sentinel
          image: picket
          args: [sentinel, /etc/picket/sentinel.yaml]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: PICKET_HOST
              value: $(POD_NAME).picket-sentinel.picket.svc
            - name: PICKET_PASSWORD
              valueFrom:
                secretKeyRef: {name: picket, key: password}
            - name: PICKET_SENTINEL
              value: picket.picket.svc:26379
          ports:
            - {name: redis, containerPort: 26379}
            - {name: http, containerPort: 9355}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe: # fails while the state cannot be saved
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/picket, readOnly: true}
      volumes:
        - name: config
          configMap: {name: picket-sentinel}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
