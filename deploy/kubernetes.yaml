# kubectl apply -f deploy/kubernetes.yaml
# kubectl port-forward service/compexp-scheduler 8786     (it listens on loopback)
# compexp run JOB --scheduler tcp://127.0.0.1:8786
#
# Build the image from deploy/Dockerfile, push it to your registry, and name it twice below.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: compexp
spec:
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: worker
          image: compexp:local
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          securityContext: { allowPrivilegeEscalation: false }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, runAsUser: 10001 }
      containers:
        - name: scheduler
          image: compexp:local
          args: [dask, scheduler, --no-dashboard]
          securityContext: { allowPrivilegeEscalation: false }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: compexp
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
