"""A real one-node SLURM cluster on loopback, without systemd, cgroups or accounting."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel", "scontrol", "sinfo")
_CONFIGURATION = """\
ClusterName=natflow
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
AccountingStorageType=accounting_storage/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MessageTimeout=5
MinJobAge=3600
NodeName={host} NodeAddr={address} CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES MaxTime=INFINITE State=UP
PartitionName=short Nodes={host} MaxTime=30 State=UP
"""


def why_unavailable():
    """Return why no cluster can start here, or None."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=_PATH)]:
        return f"{missing[0]} is not installed (Debian: slurm-wlm and munge)"
    if _loopback_address() is None:
        return "/etc/hosts does not give the host name a loopback address, where SLURM would listen"
    return None


def _loopback_address():
    for line in Path("/etc/hosts").read_text().splitlines():
        address, *names = line.partition("#")[0].split() or [""]
        if socket.gethostname() in names and "." in address:
            return address if address.startswith("127.") else None
    return None


def _free_ports(address):
    with socket.socket() as first, socket.socket() as second:
        for probe in (first, second):
            probe.bind((address, 0))
        return [probe.getsockname()[1] for probe in (first, second)]


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.configuration = folder / "slurm.conf"
        self._daemons = {}
        self._environment = {**os.environ, "SLURM_CONF": str(self.configuration), "PATH": _PATH}

    def call(self, *command):
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True)
        return done.stdout

    def jobs(self, folder):
        """Return the jobs, ended or not, that were submitted for a folder, oldest first."""
        fields = {"id": "%i", "name": "%j", "state": "%T", "cores": "%c", "memory": "%m"}
        fields |= {"time": "%l", "partition": "%P", "account": "%a", "comment": "%k", "dir": "%Z"}
        said = self.call("squeue", "-h", "-t", "all", "-S", "i", "-o", "|".join(fields.values()))
        rows = [dict(zip(fields, line.split("|"), strict=True)) for line in said.splitlines()]
        return [row for row in rows if row["dir"].startswith(f"{folder}/")]

    def wait_until_idle(self):
        wait_until(lambda: not self.call("squeue", "-h"), "the queue to empty")

    def cancel_all(self):
        self.call("scancel", f"--user={os.geteuid()}")
        self.wait_until_idle()

    def start(self, *command):
        with (self.folder / f"{command[0]}.log").open("a") as log:
            self._daemons[command[0]] = subprocess.Popen(
                command, env=self._environment, stdout=log, stderr=log, cwd=self.folder
            )

    def stop(self, name):
        if daemon := self._daemons.pop(name, None):
            daemon.terminate()
            with suppress(subprocess.TimeoutExpired):
                daemon.wait(20)
            daemon.kill()
            daemon.wait()

    def start_controller(self):
        self.start("slurmctld", "-D", "-f", self.configuration)


@contextmanager
def local_cluster():
    """Start the daemons, yield the Cluster, and stop them whatever happens."""
    with ExitStack() as stack:
        # A socket's path must be short, and munged wants its folder open to all.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp")))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        cluster, address = Cluster(folder), _loopback_address()
        cluster.configuration.write_text(
            _CONFIGURATION.format(
                host=socket.gethostname().split(".")[0],
                address=address,
                ports=_free_ports(address),
                user=pwd.getpwuid(os.geteuid()).pw_name,
                folder=folder,
            )
        )
        for name in ("munged", "slurmctld", "slurmd"):
            stack.callback(cluster.stop, name)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        cluster.start(
            "munged", "-F", f"--socket={folder}/munge.sock", f"--origin={address}", *files
        )
        wait_until((folder / "munge.sock").exists, "munged", 30)
        cluster.start_controller()
        cluster.start("slurmd", "-D", "-f", cluster.configuration)
        wait_until(lambda: "idle" in cluster.call("sinfo", "-h", "-o", "%t"), "slurmd", 60)
        stack.callback(cluster.cancel_all)  # Jobs would outlive the daemons.
        yield cluster
