"""Adapt the docstrings for the API reference. mkdocs.yml names this file."""

import re

import griffe


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """Griffe shows a doctest as code only under the plural heading."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)

    def on_package(self, *, pkg, **_):
        """The compiled base classes have no source to read, so read their NumPy references."""
        if pkg.name == "kalman_online":
            kernel = pkg["_kernel"]
            for name in ("Stepper", "KeyedStepper"):
                kernel.set_member(name, griffe.Alias(name, kernel[f"steppers.{name}"]))
