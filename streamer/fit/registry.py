"""The choices of --model. A new model is an adapter in this folder and a line here."""

from countcast.streamer.common.errors import UserError
from countcast.streamer.fit import gamma, gaver, loglinear, qpo, shared
from countcast.streamer.fit.request import Model, Options

MODELS = {
    "regression": loglinear.REGRESSION,
    "overdispersed": loglinear.OVERDISPERSED,
    "ar1": loglinear.AR1,
    "structural": loglinear.STRUCTURAL,
    "gamma": gamma.MODEL,
    "shared": shared.MODEL,
    "qpo": qpo.MODEL,
}


def choose_model(
    name: str, options: Options, intervention: str | None, covariates: tuple[str, ...]
) -> Model:
    """The model of this name, if it takes every flag that was given."""
    if name not in MODELS:
        raise UserError(f"--model is {name!r}; choose from {', '.join(MODELS)}")
    model, chosen = MODELS[name], f"--model {name}"
    if name == "ar1" and options.estimator is not None:
        model, chosen = gaver.MODEL, f"{chosen} with --estimator"
    unwanted = [option for option in options.given() if option not in model.options]
    if not model.covariates:
        unwanted += ["intervention"] * (intervention is not None) + ["covariate"] * len(covariates)
    if unwanted:
        raise UserError(f"{chosen} takes no --{unwanted[0].replace('_', '-')}; leave it out")
    return model
