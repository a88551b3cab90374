# KubeRay (1.6 or later) job: Python 3.11.7, Ray 2.61.0, jtbf 1.2.0.
# The image comes from the Dockerfile beside this file.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: jtbf
spec:
  # Your sweep. It runs in the image's copy of node/, so put its input files there.
  entrypoint: jtbf sweep --gamma 0:2:20 --address auto --out s3://my-results/jtbf
  backoffLimit: 2  # a retry gets a new cluster and resumes from the bucket
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "2.61.0"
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
          serviceAccountName: jtbf
          containers:
            - name: head
              image: "registry.example.org/me/jtbf:1"
              imagePullPolicy: Always
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        # The job waits for all of these, so there are none: the autoscaler adds the workers.
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: jtbf
            nodeSelector: {}
            containers:
              - name: worker
                image: "registry.example.org/me/jtbf:1"
                imagePullPolicy: Always
                resources:
                  requests: {cpu: "4", memory: 6Gi}
                  limits: {cpu: "4", memory: 6Gi}
