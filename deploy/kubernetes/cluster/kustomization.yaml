apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../nats, nats.yaml, members.yaml]
images:
  - name: modewatch
    newName: modewatch # where you pushed the image
    newTag: 0.2.0
