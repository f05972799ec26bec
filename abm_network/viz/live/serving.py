"""Serving the live app on this machine only, with no telemetry."""

import importlib
import os
import socket
import sys
import types
import warnings
from collections.abc import Callable

from abm_network.errors import InputError, optional_module

_HOST, _PAGE_MODULE = "127.0.0.1", "abm_network_live_page"


def require_live_extra() -> None:
    # Solara reads its settings once, on import.
    os.environ.update(SOLARA_TELEMETRY_MIXPANEL_ENABLE="False", SOLARA_THEME_SHOW_BANNER="False")
    # Its advice on hooks and on cookies behind a proxy is for developers of Mesa and of sites.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"solara\.")
    optional_module("solara", extra="live", purpose="The live app")


def serve(build: Callable[[], object], port: int) -> None:
    solara = importlib.import_module("solara")
    build()  # so that a mistake shows here, not in the browser

    def page() -> object:
        return solara.use_memo(build, [])  # each browser tab gets a model of its own

    module = sys.modules[_PAGE_MODULE] = types.ModuleType(_PAGE_MODULE)
    vars(module).update(Page=solara.component(page), __file__=__file__, __spec__=__spec__)
    os.environ["SOLARA_APP"] = _PAGE_MODULE
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from None
    uvicorn, server = map(importlib.import_module, ("uvicorn", "solara.server.starlette"))
    print(f"Open http://{_HOST}:{port} in a browser. Ctrl-C stops it.", flush=True)
    uvicorn.Server(uvicorn.Config(server.app, log_level="warning")).run([listener])
