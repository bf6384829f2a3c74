"""The Python package, for pip. `colcon build` goes through CMakeLists.txt instead."""

import re
from pathlib import Path

from setuptools import find_packages, setup

X86_64 = "platform_machine == 'x86_64'"
# 2.8.1 is published as source only, and no release has an ARM64 wheel. There it is an extra, as it needs a compiler.
HATANAKA = "hatanaka>=2.8,!=2.8.1"

setup(
    name="gnss-integrity",
    version=re.findall(r"<version>(.+)</version>", Path("package.xml").read_text())[0],
    description="GNSS positioning for city vehicles, with protection levels",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["gnss_integrity_nodes*"]),
    package_data={"": ["py.typed", "*.html", "*.css", "*.js", "*.json"]},
    data_files=[("share/gnss_integrity/msg", sorted(map(str, Path("msg").glob("*.msg"))))],  # to write bags
    entry_points={"console_scripts": ["gnss-integrity = gnss_integrity_nodes.cli.main:main"]},
    install_requires=[
        "gtsam>=4.3,<4.4; python_version >= '3.11'",
        "gtsam==4.3a1; python_version < '3.11'",  # the last with wheels for Humble's Python
        f"{HATANAKA}; {X86_64}",
        "ncompress>=1.0.2",
        "novatel-edie>=2.10,<3",
        "numpy>=1.26,<3",
        "plotly>=6",
        "pymap3d>=3.1",
        "pynmeagps>=1.1",
        "pyproj>=3.6",
        "pyrtcm>=1.2",
        "pyserial>=3.5",
        "pyubx2>=1.4",
        "pyyaml>=6",
        "rosbags>=0.11",
        "scipy>=1.11",
        "tqdm>=4.66",
        "typing_extensions>=4",
    ],
    extras_require={
        "dask": ["distributed"],
        "fuzz": ["atheris"],
        "hatanaka": [HATANAKA],
        "test": [
            "hypothesis",
            "import-linter",
            "mypy",
            "playwright",
            f"pyrtklib; {X86_64}",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-pyserial",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
)
