"""Sparing the command line imports that it never uses."""

import importlib.util
import sys

# Importing scipy.sparse copies every name of NumPy, which loads these. That is a third of its time.
_UNUSED = ("f2py", "testing", "polynomial", "ctypeslib")


def defer_unused_numpy_modules() -> None:
    """Each loads when one of its names is first used, and so still works."""
    import numpy

    for short_name in _UNUSED:
        name = f"numpy.{short_name}"
        if name in sys.modules or not (spec := importlib.util.find_spec(name)) or not spec.loader:
            continue
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(numpy, short_name, module)
