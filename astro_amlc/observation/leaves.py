"""Walk a compound model."""

from astropy.modeling import CompoundModel, Model

__all__ = ["leaves"]


def leaves(model: Model) -> list[Model]:
    """List the simple models in a model, from left to right."""
    found, pending = [], [model]
    while pending:
        part = pending.pop()
        if isinstance(part, CompoundModel):
            pending += [part.right, part.left]
        elif isinstance(part, Model):
            found.append(part)
    return found
