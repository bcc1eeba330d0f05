"""A real SLURM cluster on loopback: three nodes, accounting with limits, and enforced memory."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from natflow.execution._journal import WorkFolder

_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "slurmdbd", "mariadbd")
_NODES = ("n1", "n2", "n3")
_CONFIGURATION = """\
ClusterName=natflow
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
JobAcctGatherFrequency=task=1
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost={address}
AccountingStoragePort={ports[1]}
AccountingStoragePass={folder}/munge.sock
AccountingStorageEnforce=associations,limits,qos
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=500
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MessageTimeout=5
MinJobAge=3600
NodeName=n1 NodeHostname={host} NodeAddr={address} Port={ports[2]} CPUs=4 RealMemory=16000
NodeName=n2 NodeHostname={host} NodeAddr={address} Port={ports[3]} CPUs=4 RealMemory=16000
NodeName=n3 NodeHostname={host} NodeAddr={address} Port={ports[4]} CPUs=4 RealMemory=16000
PartitionName=main Nodes=n1,n2 Default=YES MaxTime=240 LLN=YES
PartitionName=short Nodes=n3 MaxTime=30 MaxMemPerNode=4000
PartitionName=long Nodes=n3 MaxTime=INFINITE
"""
_ACCOUNTING = """\
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
CommunicationParameters=NoInAddrAny
DbdHost={host}
DbdAddr={address}
DbdPort={ports[1]}
SlurmUser={user}
PidFile={folder}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=localhost
StorageUser={user}
"""


def why_unavailable():
    """Return why no cluster can start here, or None."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name, path=_PATH)]:
        return f"{missing[0]} is not installed (.ci/run names the packages)"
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
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(2 + len(_NODES))]
        for probe in probes:
            probe.bind((address, 0))
        return [probe.getsockname()[1] for probe in probes]


def _is_listening(address, port):
    with socket.socket() as probe:
        return probe.connect_ex((address, port)) == 0


def wait_until(condition, what, seconds=180):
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
        self._environment["MYSQL_UNIX_PORT"] = f"{folder}/database/sock"

    def call(self, *command):
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True)
        return done.stdout

    def jobs(self, folder):
        """Return the jobs, ended or not, that were submitted for a folder, oldest first."""
        fields = {"id": "%i", "name": "%j", "state": "%T", "cores": "%c", "memory": "%m"}
        fields |= {"time": "%l", "partition": "%P", "account": "%a", "comment": "%k"}
        fields |= {"node": "%N", "dir": "%Z"}
        said = self.call("squeue", "-hr", "-t", "all", "-S", "i", "-o", "|".join(fields.values()))
        rows = [dict(zip(fields, line.split("|"), strict=True)) for line in said.splitlines()]
        return [row for row in rows if row["dir"].startswith(f"{folder}/")]

    def running_job(self, folder, step):
        """Wait until a job has started a step of the toy workflow, and return the job's id."""
        work = WorkFolder(folder / "work")
        is_running = {"state": "running"}.items()
        wait_until(lambda: is_running <= work.steps().get(f"toy.{step}", {}).items(), step)
        wait_until((folder / f"{step}.started").exists, f"{step} to start")
        return work.steps()[f"toy.{step}"]["job"]

    def wait_until_idle(self):
        # With its header, an empty queue differs from a controller that does not answer.
        wait_until(lambda: self.call("squeue", "-o", "%i") == "JOBID\n", "the queue to empty")

    def cancel_all(self):
        self.call("scancel", f"--user={os.geteuid()}")
        self.wait_until_idle()

    def manage(self, *words):
        """Change the accounts and their limits."""
        command = ["sacctmgr", "--immediate", *words]
        subprocess.run(command, env=self._environment, check=True, stdout=subprocess.DEVNULL)

    def start(self, *command, name=None):
        with (self.folder / f"{name or command[0]}.log").open("a") as log:
            self._daemons[name or command[0]] = subprocess.Popen(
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


def _start_accounting(cluster, address, ports, user):
    """Start the database and slurmdbd. Each QOS stands for a limit that real clusters have."""
    folder = cluster.folder
    (folder / "database").mkdir(0o700)
    options = [f"--datadir={folder}/database", f"--socket={folder}/database/sock", f"--user={user}"]
    options += ["--innodb-flush-log-at-trx-commit=0", "--innodb-log-file-size=8M"]
    cluster.call("mariadb-install-db", "--no-defaults", "--skip-test-db", *options)
    cluster.start("mariadbd", "--no-defaults", "--skip-networking", "--skip-grant-tables", *options)
    wait_until((folder / "database/sock").exists, "the database")
    cluster.start("slurmdbd", "-D")
    wait_until(lambda: _is_listening(address, ports[1]), "slurmdbd")
    cluster.manage("add", "cluster", "natflow")
    cluster.manage("add", "qos", "three", "MaxSubmitJobsPerUser=3")
    cluster.manage("add", "qos", "lean", "MaxTRESPerNode=mem=1000")
    cluster.manage("add", "qos", "unhurried", "Flags=PartitionTimeLimit")
    cluster.manage("add", "account", "lab")
    cluster.manage("add", "user", user, "Account=lab")
    cluster.manage("modify", "user", user, "set", "QOS=normal,three,lean,unhurried")


@contextmanager
def local_cluster():
    """Start the daemons, yield the Cluster, and stop them whatever happens."""
    with ExitStack() as stack:
        # A socket's path must be short, and munged wants its folder open to all.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)
        for name in ("state", *(f"spool-{node}" for node in _NODES)):
            (folder / name).mkdir()
        cluster, address = Cluster(folder), _loopback_address()
        ports, user = _free_ports(address), pwd.getpwuid(os.geteuid()).pw_name
        host = socket.gethostname().split(".")[0]
        values = {"host": host, "address": address, "ports": ports, "user": user, "folder": folder}
        cluster.configuration.write_text(_CONFIGURATION.format(**values))
        for name in ("munge.key", "slurmdbd.conf"):
            (folder / name).touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "slurmdbd.conf").write_text(_ACCOUNTING.format(**values))
        for name in ("munged", "mariadbd", "slurmdbd", "slurmctld", *_NODES):
            stack.callback(cluster.stop, name)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        cluster.start(
            "munged", "-F", f"--socket={folder}/munge.sock", f"--origin={address}", *files
        )
        wait_until((folder / "munge.sock").exists, "munged")
        _start_accounting(cluster, address, ports, user)
        cluster.start_controller()
        for node in _NODES:
            cluster.start("slurmd", "-D", "-N", node, "-f", cluster.configuration, name=node)
        wait_until(lambda: cluster.call("sinfo", "-ho", "%t %D").split() == ["idle", "3"], "nodes")
        stack.callback(cluster.cancel_all)  # Jobs would outlive the daemons.
        yield cluster
