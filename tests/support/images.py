"""Builds and runs the Dockerfile with buildah, which needs no container engine and no registry.

The base image is a stand-in for python:3.11-slim: a minimal system of the host's Debian release,
with that release's Python. Its packages come from the host's apt sources and pip index.

The entrypoint, command, user, environment and health check all come from the built image. The
images are kept in a temporary folder. The containers and their servers share a private network
namespace, so it does not matter which ports are in use on the host.
"""

import ast
import ctypes
import fcntl
import json
import os
import platform
import re
import shutil
import socket
import ssl
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.fleets import ROOT
from tests.support.servers import Server, program

_BASE_PACKAGES = "ca-certificates,passwd,python-is-python3,python3,python3-venv"
_CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
_PIP_INDEXES = ("index-url", "extra-index-url")
_PIP_CONNECTION = ("proxy", "trusted-host", "timeout", "default-timeout", "retries")
# buildah writes a cache here, wherever it is told to keep its storage.
_SYSTEM_STORAGE = Path("/var/lib/containers")
# A mount in a namespace of its own ends with the process, even if that is killed.
_PRIVATE_MOUNTS = ("unshare", "--mount")

_CLONE_NEWNET = 0x40000000
_SIOCSIFFLAGS = 0x8914
_IFF_UP = 1


def _output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def _host_apt_sources():
    folder = Path("/etc/apt/sources.list.d")
    files = [Path("/etc/apt/sources.list"), *folder.glob("*.list"), *folder.glob("*.sources")]
    return [file for file in files if file.exists()]


def _host_pip_settings():
    """By name, as `pip install` reads them: the environment wins over the files."""
    listed = _output(sys.executable, "-m", "pip", "config", "list")
    settings = {}
    for section in ("global", "install", ":env:"):
        for name, value in re.findall(rf"^{section}\.([\w-]+)=(.*)", listed, re.M):
            settings[name] = ast.literal_eval(value)
    return settings


class Builder:
    """Keeps its images and containers in `folder`, and removes that folder at the end."""

    def __init__(self, folder):
        self._folder = folder
        self._buildah = program("buildah", "buildah")
        self._mmdebstrap = program("mmdebstrap", "mmdebstrap")
        self._had_system_storage = _SYSTEM_STORAGE.exists()
        self.environment = os.environ | {"TMPDIR": str(folder)}
        self._driver = "overlay" if self._can_mount_overlay() else "vfs"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        shutil.rmtree(self._folder)
        if not self._had_system_storage:
            shutil.rmtree(_SYSTEM_STORAGE / "cache", ignore_errors=True)
            with suppress(OSError):
                _SYSTEM_STORAGE.rmdir()

    def _can_mount_overlay(self):
        """The vfs driver works anywhere, but is slow: it copies the whole image for each step."""
        probe = self._folder / "probe"
        for name in ("lower", "upper", "work"):
            (probe / name).mkdir(parents=True)
        options = "lowerdir=lower,upperdir=upper,workdir=work"
        mount = [*_PRIVATE_MOUNTS, "mount", "-t", "overlay", "-o", options, "overlay", probe]
        return subprocess.run(mount, cwd=probe, capture_output=True).returncode == 0

    def command(self, *arguments):
        storage = ["--root", self._folder / "storage", "--runroot", self._folder / "state"]
        storage += ["--storage-driver", self._driver]
        return [*_PRIVATE_MOUNTS, self._buildah, *storage, *arguments]

    def buildah(self, *arguments):
        return _output(*self.command(*arguments), env=self.environment)

    def make_base(self):
        """The host's Debian release with its Python, to stand in for the Dockerfile's base."""
        root, apt_settings = self._folder / "base", self._folder / "apt.conf"
        apt_settings.write_text(_output("apt-config", "dump", "--no-empty", "Acquire") + "\n")
        _output(
            *_PRIVATE_MOUNTS, self._mmdebstrap, "--variant=apt", f"--include={_BASE_PACKAGES}",
            f"--aptopt={apt_settings}", platform.freedesktop_os_release()["VERSION_CODENAME"],
            root, *_host_apt_sources(), env=self.environment, stdin=subprocess.DEVNULL,
        )  # fmt: skip
        container = self.buildah("from", "scratch")
        self.buildah("add", container, root, "/")
        self.buildah("config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", container)
        self.buildah("commit", "--rm", container, "base")

    def _pip_mounts(self):
        """Let pip reach the index as it does on the host. The host's own wheels stay out."""
        host = _host_pip_settings()
        settings = {name: host[name] for name in _PIP_CONNECTION if name in host}
        for name in _PIP_INDEXES:
            if urls := [url for url in host.get(name, "").split() if url.startswith("http")]:
                settings[name] = " ".join(urls)
        settings["cert"] = _CERTIFICATES
        lines = [f"{name} = {' '.join(value.split())}\n" for name, value in settings.items()]
        file = self._folder / "pip.conf"
        file.write_text("[global]\n" + "".join(lines))
        trusted = host.get("cert") or ssl.get_default_verify_paths().cafile or _CERTIFICATES
        return [f"--volume={file}:/etc/pip.conf:ro", f"--volume={trusted}:{_CERTIFICATES}:ro"]

    def build(self, name, *options):
        (base,) = set(re.findall(r"^FROM (\S+:\S+)", (ROOT / "Dockerfile").read_text(), re.M))
        self.buildah(
            "build", "--tag", name, *options, "--isolation=chroot", "--pull-never",
            "--format=docker",  # The OCI format has no health check.
            "--layers",  # A later target reuses the stages that it shares with this one.
            f"--build-context={base}=container-image://localhost/base", *self._pip_mounts(), ROOT,
        )  # fmt: skip


class Container(Server):
    """Runs as its image says. buildah applies the image's user, environment, folder and volume."""

    def __init__(self, folder, builder, image, *options):
        super().__init__(folder)
        self._builder = builder
        described = json.loads(builder.buildah("inspect", "--type=image", image))
        self.config = described["Docker"]["config"]
        (exposed,) = self.config["ExposedPorts"]
        self.port = int(exposed.removesuffix("/tcp"))
        self._image, self._options = image, options
        self._name = builder.buildah("from", "--pull-never", image)

    def _in(self, name, *command):
        return self._builder.command(
            "run", "--isolation=chroot", *self._options, name, "--", *command
        )

    def _execute_in(self, name, *command):
        return subprocess.run(
            self._in(name, *command), env=self._builder.environment, stdin=subprocess.DEVNULL,
            capture_output=True, text=True, timeout=120,
        )  # fmt: skip

    def start(self):
        command = self._in(self._name, *self.config["Entrypoint"], *self.config["Cmd"])
        self.launch(*command, env=self._builder.environment, stdin=subprocess.DEVNULL)

    def execute(self, *command):
        """Only while the container is stopped. It finds the files that the last run left."""
        return self._execute_in(self._name, *command)

    def check_health(self):
        """In a second container of the image, as buildah runs one command at a time in each."""
        kind, *command = self.config["Healthcheck"]["Test"]
        assert kind == "CMD"
        return self._execute_in(
            self._builder.buildah("from", "--pull-never", self._image), *command
        )

    def main_process(self):
        """The entrypoint's process, which is the first one below buildah's own."""
        below = psutil.Process(self.process.pid).children(recursive=True)
        return next(each for each in below if not each.cmdline()[0].startswith("buildah"))

    def stop(self):
        """Sends SIGTERM to the entrypoint alone, as an engine does. Returns its exit code."""
        self.main_process().terminate()
        return self.process.wait(30)

    def kill(self):
        if self.process and self.process.poll() is None:
            for each in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        super().kill()


@contextmanager
def private_network():
    """Gives this thread, and all that it starts, a network that has only a loopback of its own.

    The image listens on a fixed port of every address. In there, that port is always free, no
    other program can answer the health check, and nothing is open to other machines.
    """
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as host_network:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            with socket.socket() as control:
                fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            yield
        finally:
            assert libc.setns(host_network.fileno(), _CLONE_NEWNET) == 0
