name: Image

on: [push, workflow_dispatch]

permissions:
  contents: read
  packages: write

# One run at a time for each branch, so that an older build never replaces a newer one.
concurrency:
  group: image-${{ github.ref }}

jobs:
  publish:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          fetch-depth: 0 # the version names the nearest tag
      - uses: actions/setup-go@v6
        with:
          go-version: 1.26.x
          check-latest: true
          cache-dependency-path: go.sum
      - run: scripts/release linux/amd64 linux/arm64
      - name: Check that the image starts
        run: |
          docker build --tag cwproxy:check .
          docker run --rm --read-only --network none cwproxy:check --check
          docker run --rm --read-only --network none --entrypoint cwctl cwproxy:check --version
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - id: names
        uses: docker/metadata-action@v5
        with:
          images: ${{ vars.IMAGE_NAME || 'ghcr.io/awsutils/cwproxy' }}
          flavor: latest=false
          tags: |
            type=raw,value=latest,enable={{is_default_branch}}
            type=ref,event=branch,prefix=branch-
            type=ref,event=tag
            type=sha
      - uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          push: true
          tags: ${{ steps.names.outputs.tags }}
          labels: ${{ steps.names.outputs.labels }}
