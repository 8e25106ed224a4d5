"""Importing this loads all that a command or a role may need, kernels included, for `forked` to start them from."""

import gc
import importlib
import pkgutil

import marginwire_streams
from marginwire_models.queries.warm_up import warm_up

for module in pkgutil.walk_packages(marginwire_streams.__path__, "marginwire_streams."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
warm_up()
gc.collect()
gc.freeze()
