"""A release, taken from the repository's history into an environment of its own.

The environment borrows today's third-party packages. The release's own package is kept in the
cache with the kernels that it compiles, and every checkout links to it.
"""

import io
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import venv
from pathlib import Path

import pytest

from tests.broker import Worker, jars
from tests.broker.processes import spawn

ROOT = Path(__file__).parents[2]
COMMITS = {"0.1.0": "09609b6", "0.2.0": "6da77c5"}
SOURCES = [pytest.param("installed", marks=pytest.mark.slow), "kept files"]
"""Where an upgrade's old state comes from. An installed release must first compile its kernels."""


def release_python(version):
    """The command that starts that release's Python; None if the history lacks the release."""
    commit = COMMITS[version]
    package = jars.cache_folder() / f"package-{commit}"
    folder = jars.cache_folder() / f"release-{commit}-{jars.digest(sys.prefix + sys.version)}"
    with jars.locked(package.with_suffix(".lock")):
        if not package.exists():
            git = ["git", "-C", ROOT, "archive", commit, "streamsmash", "operators"]
            archive = shutil.which("git") and subprocess.run(git, capture_output=True).stdout
            if not archive:
                return None
            _extract(archive, package)
        if not (folder / "complete").exists():
            _install(package, version, folder)
    return [folder / "bin" / "python", "-I"]  # -I: neither PYTHONPATH nor the current folder


def _extract(archive, package):
    with (
        tempfile.TemporaryDirectory(dir=package.parent) as tree,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(tree)
        shutil.copytree(Path(tree, "streamsmash"), Path(tree, "whole")).rename(package)


def _install(package, version, folder):
    venv.create(folder, clear=True, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (packages / "streamsmash").symlink_to(package)
    info = packages / f"streamsmash-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(
        f"Metadata-Version: 2.1\nName: streamsmash\nVersion: {version}\n"
    )
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (folder / "complete").touch()


class ReleasedWorker(Worker):
    def __init__(self, python, settings, folder):
        self._python = python
        super().__init__(settings, folder)

    def launch(self, arguments, env):
        command = [*self._python, "-m", "streamsmash", *arguments]
        return spawn(command, self.config.with_suffix(".log"))
