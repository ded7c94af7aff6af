"""The models by name."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from dkqs.models.exact.model import Exact
from dkqs.models.model import Model
from dkqs.models.mps import MatrixProduct
from dkqs.models.pair import Pair
from dkqs.models.population import Site
from dkqs.models.simulation.model import Simulation
from dkqs.models.splitting.model import Splitting
from dkqs.settings import Number, Settings

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Site(),
        Pair(),
        Exact(),
        Simulation(),
        MatrixProduct(),
        Splitting(),
    )
}


def _all_options() -> type[Settings]:
    """Gather every model's options, so that one config or command line can carry them all."""
    fields: dict[str, Any] = {}
    for model in MODELS.values():
        for name, field in model.options.model_fields.items():
            if name in fields and fields[name][1].default != field.default:
                # Two models mean different things by it, so each checks its own range.
                first = fields[name][1]
                text = f"{first.description}; {model.name}: {field.description}, {field.default:g} by default"
                fields[name] = Number, Field(first.default, description=text)
            fields.setdefault(name, (field.annotation, field))
    return create_model("Options", __base__=Settings, **fields)


if TYPE_CHECKING:

    class Options(Settings): ...

else:
    Options = _all_options()


def get_model(name: str) -> Model:
    """Look a model up. For an unknown name, raise ValueError with the choices."""
    if name not in MODELS:
        raise ValueError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
