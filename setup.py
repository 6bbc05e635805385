from glob import glob

from setuptools import find_packages, setup

NODES = ["recorder", "learner", "predictor", "controller", "simulator"]

setup(
    name="dknd_ros",
    version="0.4.0",
    description="Learn a robot's dynamics while it runs, and serve predictions to MPC",
    maintainer="Dkndros maintainers",
    maintainer_email="maintainers@users.noreply.dkndros.example",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["dknd_ros*"]),
    package_data={"dknd_ros.cli": ["templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/dknd_ros"]),
        ("share/dknd_ros", ["package.xml"]),
        ("share/dknd_ros/launch", glob("launch/*.xml")),
        ("share/dknd_ros/config", glob("config/*.*")),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",  # the learner and `dknd fit`, with the next
        "threadpoolctl>=3",
        "torch>=2.4",  # `method: dknd`
        "daqp>=0.5",  # the controller
        "rosbags>=0.10",  # bags, with the next two
        "lz4>=3",
        "backports.zstd>=1; python_version<'3.14'",
        "matplotlib>=3.5",  # the command line, with the next two
        "pyyaml>=5.4",
        "rich>=11",
    ],
    extras_require={
        "casadi": ["casadi>=3.6"],
        "fast": ["numba>=0.57"],
        "logs": ["pymavlink>=2.4.40", "pyulog>=1", "pyarrow>=12"],
        "test": ["pytest>=7", "pytest-xdist>=3.8", "casadi>=3.6", "numba>=0.57"],
        "benchmarks": [
            "pykoop>=2",
            "deepsi>=0.4",
            "gymnasium>=1",
            "box2d>=2.3.10",
            "mcsimpython",
            "pandas>=1.3",
            "pygame>=2",
        ],
    },
    entry_points={
        "console_scripts": [
            "dknd = dknd_ros.cli.main:main",
            *(f"{node} = dknd_ros.nodes.{node}:main" for node in NODES),
        ]
    },
)
