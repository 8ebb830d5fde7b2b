import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent

setup(
    name="cem-spark",
    version=re.findall(r'__version__ = "(.+)"', (HERE / "cem_spark/version.py").read_text())[0],
    description="Infer who follows whom from a log of reposts, with Constrained-EM on Spark",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=find_packages(include=["cem_spark*"]),
    package_data={"cem_spark": ["py.typed", "report/templates/*"]},
    install_requires=[
        "pyspark>=3.5",
        "backports.zstd>=1; python_version < '3.14'",
        "graphframes-py>=0.12,<0.13",
        "jinja2>=3.1",
        "matplotlib>=3.8",
        "numba>=0.60",
        # Later ones have no wheel for Intel Macs.
        "numba<0.63; sys_platform == 'darwin' and platform_machine == 'x86_64'",
        "numpy>=1.26",
        "openpyxl>=3.1",
        "pandas>=2.2",
        "psutil>=5.9",
        "pyarrow>=15",
        "pyscipopt>=6.2.1",
        "scikit-network>=0.33",
        "scipy>=1.11",
        "tomli>=2; python_version < '3.11'",
        "tqdm>=4.66",
        "typing-extensions>=4.1; python_version < '3.11'",
    ],
    extras_require={
        "connect": ["pyspark[connect]>=4"],
        "test": [
            "duckdb>=1.1",
            "ipykernel>=6.29",
            "jupyter-client>=8",
            "moto[server]>=5",
            "nbformat>=5.9",
            "networkx>=3",
            "pip>=22.3",
            "polars>=1.10",
            "pytest>=8",
            "scikit-learn>=1.3",
            "selenium>=4.15",
            "uv>=0.5",
            "venv-pack>=0.2",
            "xmlschema>=3",
        ],
        "dev": [
            "import-linter>=2",
            "mypy>=2.5,<2.6",
            "nbclient>=0.9",
            "pulp>=2.8,<4",
            "ruff>=0.17,<0.18",
            "types-psutil",
            "types-tqdm",
        ],
    },
    entry_points={"console_scripts": ["cem-spark = cem_spark.cli.main:run"]},
)
