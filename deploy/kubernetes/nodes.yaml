apiVersion: v1
kind: ConfigMap
metadata: {name: picket-node, namespace: picket}
data:
  node.yaml: |
    # All nodes share this file, which names no primary. A supervised node takes no write
    # until the sentinels have given it its role, so it is safe to restart at any time.
    supervised-by-sentinel: true
    replica-announce-ip: {env: PICKET_HOST}

    requirepass: {env: PICKET_PASSWORD}
    masterauth: {env: PICKET_PASSWORD}

    dir: /data
    appendonly: true
    maxmemory: 1gb
    repl-backlog-size: 64mb
    http-port: 9121
---
# Gives each pod its hostname. Pods must find each other before they are ready.
apiVersion: v1
kind: Service
metadata: {name: picket-node, namespace: picket}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
    - {name: http, port: 9121, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: picket-node, namespace: picket}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: picket-node, namespace: picket}
spec:
  serviceName: picket-node
  replicas: 3
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
  template:
    metadata:
      labels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
    spec:
      terminationGracePeriodSeconds: 120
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
                matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: {app.kubernetes.io/name: picket, app.kubernetes.io/component: node}
      containers:
        - name: node
          image: picket
          args: [node, /etc/picket/node.yaml]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: PICKET_HOST
              value: $(POD_NAME).picket-node.picket.svc
            - name: PICKET_PASSWORD
              valueFrom:
                secretKeyRef: {name: picket, key: password}
            - name: PICKET_SENTINEL
              value: picket.picket.svc:26379
            - name: PICKET_SWITCHOVER_FROM
              value: $(PICKET_HOST):6379
          ports:
            - {name: redis, containerPort: 6379}
            - {name: http, containerPort: 9121}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe: # fails while the node loads or syncs
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # Hands the primary's role on before the pod stops. On a replica it does nothing.
            preStop:
              exec:
                command: [/picket, switchover, cache]
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/picket, readOnly: true}
      volumes:
        - name: config
          configMap: {name: picket-node}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
