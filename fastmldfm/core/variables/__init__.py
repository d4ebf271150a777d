"""Every variable of a result, declared once: its dimensions and its description, by kind."""

from fastmldfm.core.variables import (
    of_covariances,
    of_fits,
    of_forecasts,
    of_inference,
    of_risks,
    of_simulations,
)

KINDS: dict[str, dict[str, tuple[str, str]]] = {
    **of_fits.KINDS,
    **of_inference.KINDS,
    **of_simulations.KINDS,
    **of_covariances.KINDS,
    **of_risks.KINDS,
    **of_forecasts.KINDS,
}
KINDS["fit"] = KINDS["fit"] | of_fits.OPTIONAL
