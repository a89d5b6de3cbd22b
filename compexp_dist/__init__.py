"""A distributed batch engine for the design of computer experiments.

Only the names in `__all__` are public. They are imported on first use, since Dask and Numba take
a second to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from compexp_dist.errors import CompexpError, InputError, RunError, StoreError
from compexp_dist.version import __version__

if TYPE_CHECKING:
    from compexp_dist.api.calibrating import calibrate
    from compexp_dist.api.design import Design
    from compexp_dist.api.designing import (
        design,
        optimal_design,
        orthogonal_array,
        strauss_design,
    )
    from compexp_dist.api.effects import effects
    from compexp_dist.api.estimators import Emulator, Kriging, Projection, load_model
    from compexp_dist.api.exporting import (
        export,
        export_curves,
        export_draws,
        export_files,
        export_results,
        export_scores,
        to_arviz,
    )
    from compexp_dist.api.exporting_models import export_model
    from compexp_dist.api.fields import field
    from compexp_dist.api.fitting import fit
    from compexp_dist.api.monitoring import cancel, status
    from compexp_dist.api.planning import plan
    from compexp_dist.api.predicting import predict, predict_grid
    from compexp_dist.api.probability import probability
    from compexp_dist.api.reporting import report
    from compexp_dist.api.results import aggregate
    from compexp_dist.api.running import graph, run
    from compexp_dist.api.scoring import score
    from compexp_dist.api.sensitivity import sensitivity
    from compexp_dist.api.simulating import simulate
    from compexp_dist.api.simulation import Simulation
    from compexp_dist.api.starting import new
    from compexp_dist.api.suggesting import suggest
    from compexp_dist.engine.storage.run_status import Progress

__all__ = [
    "CompexpError",
    "Design",
    "Emulator",
    "InputError",
    "Kriging",
    "Progress",
    "Projection",
    "RunError",
    "Simulation",
    "StoreError",
    "__version__",
    "aggregate",
    "calibrate",
    "cancel",
    "design",
    "effects",
    "export",
    "export_curves",
    "export_draws",
    "export_files",
    "export_model",
    "export_results",
    "export_scores",
    "field",
    "fit",
    "graph",
    "load_model",
    "new",
    "optimal_design",
    "orthogonal_array",
    "plan",
    "predict",
    "predict_grid",
    "probability",
    "report",
    "run",
    "score",
    "sensitivity",
    "simulate",
    "status",
    "strauss_design",
    "suggest",
    "to_arviz",
]

_MODULE_OF = {
    "Design": "api.design",
    "Emulator": "api.estimators",
    "Kriging": "api.estimators",
    "Progress": "engine.storage.run_status",
    "Projection": "api.estimators",
    "Simulation": "api.simulation",
    "aggregate": "api.results",
    "calibrate": "api.calibrating",
    "cancel": "api.monitoring",
    "design": "api.designing",
    "effects": "api.effects",
    "export": "api.exporting",
    "export_curves": "api.exporting",
    "export_draws": "api.exporting",
    "export_files": "api.exporting",
    "export_model": "api.exporting_models",
    "export_results": "api.exporting",
    "export_scores": "api.exporting",
    "field": "api.fields",
    "fit": "api.fitting",
    "graph": "api.running",
    "load_model": "api.estimators",
    "new": "api.starting",
    "optimal_design": "api.designing",
    "orthogonal_array": "api.designing",
    "plan": "api.planning",
    "predict": "api.predicting",
    "predict_grid": "api.predicting",
    "probability": "api.probability",
    "report": "api.reporting",
    "run": "api.running",
    "score": "api.scoring",
    "sensitivity": "api.sensitivity",
    "simulate": "api.simulating",
    "status": "api.monitoring",
    "strauss_design": "api.designing",
    "suggest": "api.suggesting",
    "to_arviz": "api.exporting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
