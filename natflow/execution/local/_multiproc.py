"""Steps in local workers, within the cores and the memory that we were given."""

import pickle
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from nipype.pipeline.engine import Node

from natflow.execution._estimates import minutes_of
from natflow.execution._failure import Failure, cause_of_exit
from natflow.execution._plugin import LinearPlugin, RunContext
from natflow.execution._step import Outcome, is_portable
from natflow.execution.local._machine import allotted_memory_gb
from natflow.execution.local._worker import Worker, signals_held
from natflow.interfaces._node import StepNode


class _Task(NamedTuple):
    step: str
    worker: Worker
    threads: int
    memory_gb: float


class MultiProcPlugin(LinearPlugin):
    """Hands steps to workers, and wakes as soon as one has ended or died."""

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self.memory_gb = self.settings.memory_gb or 0.9 * allotted_memory_gb()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        self._busy: dict[Any, _Task] = {}
        self._warned_of_memory = False

    def _runs_here(self, node: Node) -> bool:
        # Our small steps go to workers too: here they would keep the others waiting.
        return not is_portable(node) or (
            node.run_without_submitting and not isinstance(node, StepNode)
        )

    def _threads_here(self, node: Node) -> int:
        return max(1, min(node.n_procs, self._free_cores()))

    def _free_cores(self) -> int:
        return self.cores - sum(task.threads for task in self._busy.values())

    def _threads_for(self, node: Node, free: int) -> int:
        """Return a step's share of the free cores, which is its share of the backlog's time.

        Steps side by side beat threads within a step, unless one would outlast all the others.
        """
        if not isinstance(node, StepNode) or node.n_procs == 1:
            return int(min(node.n_procs, self.cores))
        share = minutes_of(node) / sum(minutes_of(self.nodes[name]) for name in self._backlog)
        return int(min(node.n_procs, max(1, free * share + 0.25)))

    def _start_backlog(self) -> None:
        for name in list(self._backlog):
            if (free := self._free_cores()) == 0:
                return
            node = self.nodes[name]
            memory_gb = node.mem_gb_runtime
            in_use = sum(task.memory_gb for task in self._busy.values())
            fits = not self._busy or in_use + memory_gb <= self.memory_gb
            if fits and (threads := self._threads_for(node, free)) <= free:
                self._backlog.remove(name)
                self._start(name, threads, memory_gb)

    def _start(self, name: str, threads: int, memory_gb: float) -> None:
        if memory_gb > self.memory_gb and not self._warned_of_memory:
            self._warned_of_memory = True
            self.context.display.say(
                f"{name} may need {memory_gb:.1f} GB, and {self.memory_gb:.1f} GB are allowed; "
                "such steps run one at a time"
            )
        try:
            message = pickle.dumps(self.nodes[name])
        except (pickle.PicklingError, AttributeError, TypeError):
            return self._here.append(name)
        worker, work = self._take_worker(), self.context.work
        self._busy[worker.connection] = _Task(name, worker, threads, memory_gb)
        with suppress(OSError):  # A worker that has died is found when we wait for it.
            worker.connection.send((name, threads, work.log(name), work.progress(name)))
            worker.connection.send_bytes(message)
        self._note(name, "running")

    def _take_worker(self) -> Worker:
        while self._idle:
            if not (worker := self._idle.pop()).connection.poll():
                return worker
            worker.stop()  # It was killed while idle.
        with signals_held():
            self._workers.append(Worker(self.context.locks))
        return self._workers[-1]

    def _await_outcomes(self) -> None:
        for connection in wait(list(self._busy), timeout=0.25):
            task = self._busy[connection]
            try:
                outcome = task.worker.connection.recv()
                self._idle.append(task.worker)
            except (EOFError, OSError):
                outcome = Outcome(self._death(task), {})
            del self._busy[connection]
            self._settle(task.step, outcome)

    def _death(self, task: _Task) -> Failure:
        name, cause = task.step, cause_of_exit(task.worker.stop())
        log = self.context.work.log(name)
        try:
            with log.open("a") as file:
                print(f"The step did not finish: {cause}", file=file)
        except OSError:
            return Failure(name, cause)
        return Failure(name, cause, str(log))

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
