"""Steps in local workers, within the cores and the memory that we were given."""

import pickle
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, NamedTuple

from nipype.pipeline.engine import Node

from natflow.execution._failure import Failure, cause_of_exit
from natflow.execution._plugin import LinearPlugin, RunContext
from natflow.execution._step import is_portable
from natflow.execution.local._machine import allotted_memory_gb
from natflow.execution.local._worker import Worker, signals_held
from natflow.interfaces._node import StepNode


class _Task(NamedTuple):
    step: int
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

    def _start_backlog(self) -> None:
        for index in list(self._backlog):
            if (free := self._free_cores()) == 0:
                return
            node = self.procs[index]
            threads = min(node.n_procs, self.cores)
            if isinstance(node, StepNode):  # Steps side by side beat threads within a step.
                threads = min(threads, max(1, free // len(self._backlog)))
            memory_gb = node.mem_gb_runtime
            in_use = sum(task.memory_gb for task in self._busy.values())
            if threads <= free and (not self._busy or in_use + memory_gb <= self.memory_gb):
                self._backlog.remove(index)
                self._start(index, threads, memory_gb)

    def _start(self, index: int, threads: int, memory_gb: float) -> None:
        name = self.names[index]
        if memory_gb > self.memory_gb and not self._warned_of_memory:
            self._warned_of_memory = True
            self.context.display.say(
                f"{name} may need {memory_gb:.1f} GB, and {self.memory_gb:.1f} GB are allowed; "
                "such steps run one at a time"
            )
        try:
            message = pickle.dumps(self.procs[index])
        except (pickle.PicklingError, AttributeError, TypeError):
            return self._run_here(index)
        worker = self._take_worker()
        self._busy[worker.connection] = _Task(index, worker, threads, memory_gb)
        self.pending_tasks.append((index, index))
        with suppress(OSError):  # A worker that has died is found when we wait for it.
            worker.connection.send((name, threads, self.context.work.log(name)))
            worker.connection.send_bytes(message)
        self._note(index, "running")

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
                self._outcomes[task.step] = task.worker.connection.recv()
                self._idle.append(task.worker)
            except (EOFError, OSError):
                self._outcomes[task.step] = self._death(task)
            del self._busy[connection]

    def _death(self, task: _Task) -> Failure:
        name, cause = self.names[task.step], cause_of_exit(task.worker.stop())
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
