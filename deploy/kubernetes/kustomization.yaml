# These manifests are checked against the Kubernetes API's types, and their configs and
# hook against Picket. They have NOT been run on a cluster. See docs/guides/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - nodes.yaml
  - sentinels.yaml
images:
  # Push the image to a registry of yours, and name it here.
  - name: picket
    newName: registry.example/picket
    newTag: 0.1.0
