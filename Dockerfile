# UNTRIED: this file has been linted, and never built.
#   docker build --build-arg ROS_DISTRO=humble --tag gnss_integrity .    # or jazzy
#   docker run --rm --network host --ipc host --device /dev/ttyACM0 gnss_integrity
ARG ROS_DISTRO=jazzy
FROM ros:${ROS_DISTRO}-ros-base

SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /ws

COPY package.xml src/gnss_integrity/
# The ROS image decides the versions.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv \
    && rosdep update --rosdistro "$ROS_DISTRO" \
    && rosdep install --from-paths src --ignore-src --default-yes \
    && rm -rf /var/lib/apt/lists/*

COPY . src/gnss_integrity
# rosdep has no keys for gtsam and the receiver libraries. NumPy stays the major version that ROS was built with.
# hadolint ignore=DL3013
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "numpy<2" pytest ./src/gnss_integrity
ENV PATH=/opt/venv/bin:$PATH

# hadolint ignore=SC1090
RUN . "/opt/ros/$ROS_DISTRO/setup.bash" \
    && colcon build --cmake-args -DPython3_EXECUTABLE=/opt/venv/bin/python3

ENTRYPOINT ["/bin/bash", "-c", "source /ws/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "gnss_integrity", "vehicle.launch.py"]
