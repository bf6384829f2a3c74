# UNTRIED: this workflow has been linted, and never run.
name: ROS

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: docker build --build-arg ROS_DISTRO=${{ matrix.distro }} --tag gnss_integrity .
      # The tests on real recordings skip, as the project may not redistribute those.
      - name: Test
        run: >-
          docker run --rm --shm-size 1g gnss_integrity
          bash -c 'colcon test --event-handlers console_direct+ && colcon test-result --verbose'
