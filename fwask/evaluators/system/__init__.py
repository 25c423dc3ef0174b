"""What differs between POSIX and Windows in starting, reaching and ending processes.

The modules `posix` and `windows` have the same five names:

``WorkerProcess(words, env)``
    A worker with its ``process``, its ``connection``, and ``kill`` for all that it has started.
    The worker gets a last argument, which it passes to ``join_driver``.
``join_driver(address)``
    Return the worker's end of the connection. The worker's processes now end with the driver.
``wait_for(connections, timeout)``
    Return those that have something to read.
``run_program(words, directory, env, out, err, new_session)``
    Run a program to its end, end all that it has started, and return its exit code.
``STOP_CODES``
    The exit codes of a program that was told to stop.
"""

import sys

if sys.platform == "win32":
    from fwask.evaluators.system.windows import (
        STOP_CODES,
        WorkerProcess,
        join_driver,
        run_program,
        wait_for,
    )
else:
    from fwask.evaluators.system.posix import (
        STOP_CODES,
        WorkerProcess,
        join_driver,
        run_program,
        wait_for,
    )

__all__ = ["STOP_CODES", "WorkerProcess", "join_driver", "run_program", "wait_for"]
