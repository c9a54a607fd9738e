"""Execute one notebook. Run as a script, in a process of its own, by `jobs.run_job`.

It watches its standard input: when that closes, for whatever reason, it takes its kernel down.
"""

import json
import os
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


def _end(code: int) -> None:
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(code)


def _watch(scratch: Path) -> None:
    if not os.read(0, 1):  # closed without a word: whoever started this is gone
        shutil.rmtree(scratch, ignore_errors=True)
    _end(1)


def main(scratch: Path) -> None:
    threading.Thread(target=_watch, args=[scratch], daemon=True).start()
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class ThisEnvironment(AsyncKernelManager):
        """Ignores installed kernels, which may belong to other environments."""

        def __init__(self, **settings: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **settings)
            if os.name == "posix":  # no ports for parallel runs to race for
                self.transport, self.ip = "ipc", str(scratch / "kernel")
            self.connection_file = str(scratch / "kernel.json")

    request = json.loads((scratch / "request.json").read_text(encoding="utf-8"))
    try:
        papermill.execute_notebook(
            scratch / "in.ipynb", scratch / "out.ipynb", request["parameters"],
            kernel_name="python3", language="python", kernel_manager_class=ThisEnvironment,
            cwd=request["cwd"], progress_bar=False, shutdown_kernel="immediate", start_timeout=180,
        )  # fmt: skip
    except Exception as error:
        if isinstance(error, papermill.PapermillExecutionError):
            reason = f"cell {error.exec_count}: {error.ename}: {error.evalue}"
        else:
            reason = f"{type(error).__name__}: {error}"
        (scratch / "error.txt").write_text(reason, encoding="utf-8")
        _end(1)
    _end(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
