"""A Griffe extension that gives each documented parameter its own type and default.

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
