"""A real slurmctld and slurmd on loopback. Jobs are read from the server, not through a gate."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.support.servers import Server, accepts, program, until

_PACKAGES = "slurmctld slurmd slurm-client"
_STATES = {"PENDING": "held", "RUNNING": "running", "SUSPENDED": "paused"}
_CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,sched_min_interval=0,batch_sched_delay=0,bf_interval=1,requeue_delay=0
ReturnToService=2
MaxArraySize=100001
MaxJobCount=200000
MessageTimeout=5
GresTypes=gpu
NodeName=node NodeAddr=127.0.0.1 CPUs={units} Gres=gpu:a100:4
PartitionName=main Nodes=node Default=YES
PartitionName=closed Nodes=node State=DOWN
{settings}
"""


class SlurmCluster(Server):
    def __init__(self, folder=None, units=8, settings=""):
        """Not under pytest's folder, whose path is too long for a socket and closed to others."""
        self._programs = {name: program(name, _PACKAGES) for name in ("slurmctld", "slurmd")}
        program("squeue", _PACKAGES)
        super().__init__(Path(tempfile.mkdtemp(prefix="fairobd-slurm-")))
        self.folder.chmod(0o755)
        self.units, self._node = units, Server(self.folder)
        self.gate_arguments = ["slurm"]
        self.environment = {"SLURM_CONF": str(self.folder / "slurm.conf")}
        self._environment = os.environ | self.environment | {"SLURM_TIME_FORMAT": "%s"}
        host = socket.gethostname().partition(".")[0]
        ports = {"port": self.port, "node_port": self._node.port}
        values = {"host": host, "user": getpass.getuser(), "folder": self.folder, "units": units}
        (self.folder / "slurm.conf").write_text(
            _CONFIG.format(settings=settings, **ports, **values)
        )
        (self.folder / "gres.conf").write_text(f"Name=gpu Type=a100 File={self.folder}/gpu[0-3]\n")
        for number in range(4):
            (self.folder / f"gpu{number}").symlink_to("/dev/null")
        for name in ("state", "spool"):
            (self.folder / name).mkdir()

    def start(self):
        where = {"env": self._environment, "cwd": self.folder}
        self.launch(self._programs["slurmctld"], "-D", **where)
        self.wait_for(lambda: accepts(self.port))
        if not self._node.process:
            self._node.launch(self._programs["slurmd"], "-D", "-N", "node", **where)
            self.wait_for(lambda: self.run("sinfo", "-h", "-o", "%T") == "idle")

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def kill(self):
        """It may save its jobs first. A crash would lose the last few seconds' submissions."""
        if self.process:
            self.stop()

    def __exit__(self, *_):
        super().kill()
        self._node.kill()
        # Each job has a slurmstepd, which outlives slurmd.
        for process in self._processes():
            with suppress(ProcessLookupError):
                os.kill(process, signal.SIGKILL)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _processes(self):
        """Only what this server started works in its folder."""
        for path in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (path / "cwd").readlink().is_relative_to(self.folder):
                    yield int(path.name)

    def run(self, *command, **options):
        done = subprocess.run(
            command, env=self._environment, capture_output=True, text=True, check=False, **options
        )
        assert done.returncode == 0, f"{command}: {done.stderr}"
        return done.stdout.strip()

    def sbatch(self, *options):
        """A job that runs until it is told to finish."""
        script = "#!/bin/sh\nexec sleep 3600\n"
        where = f"--chdir={self.folder}", "--output=/dev/null"
        return self.run("sbatch", "--parsable", *where, *options, input=script)

    def submit(self, queue, size=1, pause=False, wait=None):
        comment = f"--comment=fairobd:{queue}" + ":pause" * pause
        return self.sbatch(comment, f"--begin=now+{int(wait or 7 * 86_400)}", f"--ntasks={size}")

    def field(self, name, field):
        return self.run("squeue", "-h", "-r", "-t", "all", "-j", name, "-O", f"{field}:")

    def state(self, name):
        return _STATES.get(self.field(name, "State"), "done")

    def finish(self, name):
        self.run("scancel", name)
        until(lambda: self.field(name, "State") == "CANCELLED")
