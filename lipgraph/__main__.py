"""The `lipgraph` process. Start-up and exit are a large share of a run, so it tunes both."""

import atexit
import gc
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def _stop(*signalled: object) -> NoReturn:
    """Stop as for Ctrl-C. A closing terminal sends its signal twice, and the second must not cut the clean-up short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _main() -> int:
    from lipgraph.cli import main

    gc.freeze()
    return main()


# CPython keeps frames in chunks of 16 kB, and maps and unmaps one whenever a call crosses an end: a thousand times in
# nested imports. For a frame this large it takes a chunk twice the size, whose other half holds all the rest.
_main.__code__ = _main.__code__.replace(co_stacksize=2**14)


def console() -> NoReturn:
    # Each task uses one thread, so no library need start a pool, which would spin while the rest is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    # Imports make many lasting objects, and the collector would go through them again and again.
    gc.set_threshold(100_000)
    # dask does without its notebook widgets, whose template engine is a fifth of its import time.
    sys.modules.setdefault("dask.widgets.widgets", None)  # type: ignore[arg-type]
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as SIGHUP is under nohup
            signal.signal(number, _stop)
    try:
        status = _main()
    except KeyboardInterrupt:
        status = 130
    # Taking all the modules apart would only cost time.
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


if __name__ == "__main__":
    console()
