"""The models by name."""

from typing import TYPE_CHECKING

from pydantic import create_model

from dkqs.models.exact import Exact
from dkqs.models.model import Model
from dkqs.models.pair import Pair
from dkqs.models.population import Site
from dkqs.models.simulation import Simulation
from dkqs.settings import Settings

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Site(),
        Pair(),
        Exact(),
        Simulation(),
    )
}

if TYPE_CHECKING:

    class Options(Settings): ...

else:
    # Every model's options, so that one config or command line can carry them all. The first one's default
    # shows.
    _FIELDS = {}
    for _model in MODELS.values():
        for _name, _field in _model.options.model_fields.items():
            _FIELDS.setdefault(_name, (_field.annotation, _field))
    Options = create_model("Options", __base__=Settings, **_FIELDS)


def get_model(name: str) -> Model:
    if name not in MODELS:
        raise ValueError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
