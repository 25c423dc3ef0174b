"""Griffe extensions that make the signatures in the API reference true and public.

Where a NumPy-style docstring describes several parameters at once, as in ``grow, shrink``, Griffe
shows the first one's type and default for all of them.
"""

import griffe


class OwnDefaults(griffe.Extension):
    """Take the types and defaults in the API reference from the signatures."""

    def on_object(self, *, obj, **_):
        if not (obj.docstring and (obj.is_function or obj.is_class)):
            return
        for section in obj.docstring.parsed:
            if section.kind is not griffe.DocstringSectionKind.parameters:
                continue
            for documented in section.value:
                if documented.name in obj.parameters:
                    actual = obj.parameters[documented.name]
                    documented.annotation, documented.value = actual.annotation, actual.default


class PublicFields(griffe.Extension):
    """Leave out the constructor of a dataclass with private fields, which only fwask calls."""

    def on_class(self, *, cls, **_):
        if "dataclass" in cls.labels and any(it.name[0] == "_" for it in cls.parameters):
            cls.del_member("__init__")
