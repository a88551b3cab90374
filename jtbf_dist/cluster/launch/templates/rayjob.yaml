# KubeRay (1.6 or later) job: Python @python@, Ray @ray@, jtbf @jtbf@.
# The image comes from the Dockerfile beside this file.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: @name@
spec:
  # Your sweep. It runs in the image's copy of node/, so put its input files there.
  entrypoint: jtbf sweep --gamma 0:2:20 --address auto --out @bucket_uri@/@name@
  backoffLimit: 2  # a retry gets a new cluster and resumes from the bucket
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "@ray@"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      idleTimeoutSeconds: 300
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          serviceAccountName: @name@
          containers:
            - name: head
              image: "@image@"
              imagePullPolicy: Always
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        # The job waits for all of these, so there are none: the autoscaler adds the workers.
        replicas: 0
        minReplicas: 0
        maxReplicas: @workers@
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: @name@
            nodeSelector: @node_selector@
            containers:
              - name: worker
                image: "@image@"
                imagePullPolicy: Always
                resources:
                  requests: {cpu: "@cpus@", memory: @memory_gib@Gi}
                  limits: {cpu: "@cpus@", memory: @memory_gib@Gi}
