name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian, because the browser and team tests use its Chromium, PostgreSQL and docker-compose packages.
    container:
      image: python:${{ matrix.python }}-bookworm
      options: --init
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
        targets: [lint test, test-slow, test-team]
        include:
          - {python: "3.11", targets: test-lowest test-old-servers}
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run ${{ matrix.targets }}

  image:
    # On the runner itself, which has a Docker engine, Compose and PostgreSQL.
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - run: make test-image
